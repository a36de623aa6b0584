// Fixed-width records, as bytes.

#ifndef QTREE_SHM_RECORDS_H_
#define QTREE_SHM_RECORDS_H_

#include <stdexcept>
#include <string>
#include <string_view>

namespace qtree::shm {

template <typename T>
void PutRecord(std::string& bytes, const T& record) {
  bytes.append(reinterpret_cast<const char*>(&record), sizeof(T));
}

template <typename T>
T TakeRecord(std::string_view& bytes) {
  if (bytes.size() < sizeof(T)) throw std::runtime_error("it is cut short");
  T record;
  bytes.copy(reinterpret_cast<char*>(&record), sizeof(T));
  bytes.remove_prefix(sizeof(T));
  return record;
}

}  // namespace qtree::shm

#endif  // QTREE_SHM_RECORDS_H_
