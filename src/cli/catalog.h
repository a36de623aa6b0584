// Every command and every input format that this build has.

#ifndef QTREE_CLI_CATALOG_H_
#define QTREE_CLI_CATALOG_H_

#include <memory>
#include <vector>

#include "cli/command.h"
#include "formats/input.h"

namespace qtree::cli {

std::unique_ptr<Command> NewCheckCommand();
std::unique_ptr<Command> NewConvertCommand();
std::unique_ptr<Command> NewEmitCommand();
std::unique_ptr<Command> NewForwardCommand();
std::unique_ptr<Command> NewMonitorCommand();
std::unique_ptr<Command> NewResetCommand();
std::unique_ptr<Command> NewResolveCommand();
std::unique_ptr<Command> NewRetireCommand();
std::unique_ptr<Command> NewShrinkCommand();
std::unique_ptr<Command> NewSimCommand();
std::unique_ptr<Command> NewStatusCommand();

using CommandMaker = std::unique_ptr<Command> (*)();

std::vector<CommandMaker> Commands();
// For ReadOptions::formats.
std::vector<formats::FormatMaker> InputFormats();

}  // namespace qtree::cli

#endif  // QTREE_CLI_CATALOG_H_
