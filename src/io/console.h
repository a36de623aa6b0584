// The program's standard output and standard error.

#ifndef QTREE_IO_CONSOLE_H_
#define QTREE_IO_CONSOLE_H_

#include <string_view>

namespace qtree::io {

// Writes to standard output at once, and throws if that fails. Thread-safe, like the rest.
void Print(std::string_view text);

// One line on standard error, as "qtree: warning: MESSAGE", made safe for a terminal.
void PrintWarning(std::string_view message);
void PrintError(std::string_view message);

// Whether standard output is a terminal that wants colour: see no-color.org.
bool UseColour();

// Whether standard error is a terminal that can show a status line.
bool CanShowStatus();
// Replaces the status line. Empty text removes it, and so does anything else printed here.
void ShowStatus(std::string_view text);

}  // namespace qtree::io

#endif  // QTREE_IO_CONSOLE_H_
