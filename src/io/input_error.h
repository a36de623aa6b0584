// Bad input or usage. The message names the file, the line and the cause; the exit code is 2.

#ifndef QTREE_IO_INPUT_ERROR_H_
#define QTREE_IO_INPUT_ERROR_H_

#include <stdexcept>

namespace qtree::io {

class InputError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace qtree::io

#endif  // QTREE_IO_INPUT_ERROR_H_
