option(QTREE_WITH_COMETBFT
       "Read CometBFT's homes, if LevelDB, OpenSSL, protozero and ISA-L are found" ON)
if(NOT QTREE_WITH_COMETBFT)
  return()
endif()
find_library(QTREE_LEVELDB leveldb)
find_path(QTREE_LEVELDB_DIR leveldb/table.h)
find_package(OpenSSL 3 QUIET COMPONENTS Crypto)
find_path(QTREE_PROTOZERO_DIR protozero/pbf_reader.hpp)
find_library(QTREE_ISAL isal)
if(NOT (QTREE_LEVELDB AND QTREE_LEVELDB_DIR AND OpenSSL_FOUND AND QTREE_PROTOZERO_DIR
        AND QTREE_ISAL))
  message(STATUS "LevelDB, OpenSSL 3, protozero or ISA-L not found: skipping the cometbft format")
  return()
endif()
find_package(simdjson REQUIRED)

qtree_library(qtree_cometbft genesis.cc history.cc input.cc keys.cc ledger.cc level_records.cc
              level_store.cc level_table.cc messages.cc proof.cc stores.cc wal.cc wal_input.cc)
target_include_directories(qtree_cometbft SYSTEM PUBLIC ${QTREE_LEVELDB_DIR} ${QTREE_PROTOZERO_DIR})
qtree_uses(qtree_cometbft qtree_members)
target_link_libraries(qtree_cometbft PRIVATE absl::strings OpenSSL::Crypto simdjson::simdjson
                      ${QTREE_LEVELDB} ${QTREE_ISAL})
# Upstream builds LevelDB without type information, and we derive from its classes.
include(CheckCXXSourceCompiles)
set(CMAKE_REQUIRED_INCLUDES ${QTREE_LEVELDB_DIR})
set(CMAKE_REQUIRED_LIBRARIES ${QTREE_LEVELDB})
set(CMAKE_REQUIRED_QUIET ON)
check_cxx_source_compiles("#include <leveldb/comparator.h>
  #include <typeinfo>
  int main(int count, char**) { return typeid(leveldb::Comparator).name()[count]; }"
  QTREE_LEVELDB_HAS_RTTI)
if(NOT QTREE_LEVELDB_HAS_RTTI)
  set_source_files_properties(level_table.cc PROPERTIES COMPILE_OPTIONS -fno-rtti)
endif()
