// Turns the catalog's commands into a command line, and runs the one that is chosen.

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <charconv>
#include <csignal>
#include <cstdio>
#include <exception>
#include <map>
#include <new>
#include <string>
#include <string_view>

#include "base/model.h"
#include "cli/catalog.h"
#include "cli/command.h"
#include "io/console.h"
#include "io/text.h"

namespace qtree::cli {
namespace {

// CLI11's own conversions wrap negative numbers and read 010 as eight.
std::uint64_t ParseCountFlag(const Flag& flag, std::string_view text) {
  std::uint64_t count = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), count);
  if (error != std::errc() || end != text.end()) {
    throw CLI::ValidationError(flag.name,
                               io::Quoted(text) + " is not a whole number from 0 to 2^64 - 1");
  }
  return count;
}

std::size_t ParseSizeFlag(const Flag& flag, const std::string& text) {
  const std::string folded = io::Folded(text);
  const char* const last = folded.data() + folded.size();
  double count = 0;
  const auto [end, error] = std::from_chars(folded.data(), last, count, std::chars_format::fixed);
  std::string_view unit = io::Trimmed({end, last});
  double bytes = count;
  if (const std::size_t power = std::string_view("kmgt").find(unit.substr(0, 1));
      !unit.empty() && power != std::string_view::npos) {
    bytes *= static_cast<double>(std::uint64_t{1024} << (10 * power));
    unit.remove_prefix(unit.substr(1) == "ib" ? 2 : 1);
  }
  const bool in_range = bytes >= 0 && bytes < 0x1p62;
  if (error != std::errc() || !in_range || (!unit.empty() && unit != "b")) {
    throw CLI::ValidationError(flag.name,
                               io::Quoted(text) + " is not a size such as 4096, 64M or 2G");
  }
  return static_cast<std::size_t>(bytes);
}

std::string SizeFlagText(std::size_t bytes) {
  std::string unit;
  for (const char larger : std::string_view("KMGT")) {
    if (bytes == 0 || bytes % 1024 != 0) break;
    bytes /= 1024;
    unit = larger;
  }
  return std::to_string(bytes) + unit;
}

std::string ChoiceList(const Flag& flag) { return CLI::detail::join(flag.choices, ", "); }

std::string ParseChoiceFlag(const Flag& flag, const std::string& text) {
  if (flag.choices.empty()) return text;
  for (const std::string& choice : flag.choices) {
    if (io::Folded(choice) == io::Folded(text)) return choice;
  }
  throw CLI::ValidationError(flag.name, io::Quoted(text) + " is not one of " + ChoiceList(flag));
}

// Adds one flag to a command, according to the type of its target.
struct FlagBinder {
  CLI::Option* operator()(bool* target) const {
    return app.add_flag(flag.name, *target, flag.help);
  }

  CLI::Option* operator()(std::vector<std::string>* target) const {
    const auto store = [target](const CLI::results_t& texts) {
      *target = texts;
      return true;
    };
    return app.add_option(flag.name, store, flag.help)
        ->expected(1, -1)
        ->allow_extra_args(!flag.name.starts_with('-'));
  }

  CLI::Option* operator()(std::uint64_t* target) const {
    return Add(*target != 0 ? std::to_string(*target) : "",
               [target](const Flag& self, const std::string& text) {
                 *target = ParseCountFlag(self, text);
               });
  }

  CLI::Option* operator()(std::optional<std::uint64_t>* target) const {
    return Add("", [target](const Flag& self, const std::string& text) {
      *target = ParseCountFlag(self, text);
    });
  }

  CLI::Option* operator()(ByteSize target) const {
    return Add(*target.bytes != 0 ? SizeFlagText(*target.bytes) : "",
               [target](const Flag& self, const std::string& text) {
                 *target.bytes = ParseSizeFlag(self, text);
               });
  }

  CLI::Option* operator()(std::string* target) const {
    return Add(*target, [target](const Flag& self, const std::string& text) {
      *target = ParseChoiceFlag(self, text);
    });
  }

  CLI::Option* operator()(std::optional<Protocol>* target) const {
    return Add(*target ? std::string(Name(**target)) : "",
               [target](const Flag& self, const std::string& text) {
                 *target = io::MatchProtocol(text);
                 if (!*target) throw CLI::ValidationError(self.name, io::UnknownProtocol(text));
               });
  }

  CLI::Option* Add(const std::string& initial,
                   const std::function<void(const Flag&, const std::string&)>& parse) const {
    std::string help = flag.help;
    if (!flag.choices.empty()) help += ": " + ChoiceList(flag);
    if (!initial.empty() && help.find("default") == std::string::npos) {
      help += " (default " + initial + ")";
    }
    const auto store = [self = flag, parse](const CLI::results_t& texts) {
      parse(self, texts.back());
      return true;
    };
    CLI::Option* option = app.add_option(flag.name, store, help);
    // A later flag overrides an earlier one, so that a wrapper script can set defaults.
    return flag.name.starts_with('-') ? option->take_last() : option;
  }

  CLI::App& app;
  const Flag& flag;
};

void AddCommand(CLI::App& program, const Usage& usage) {
  CLI::App& app = *program.add_subcommand(usage.name, usage.summary)->group("Commands");
  std::string footer = "Example:\n  " + usage.example;
  for (const Flag& flag : usage.flags) {
    std::visit(FlagBinder{app, flag}, flag.target)
        ->type_name(flag.value_name)
        ->required(flag.required);
    if (std::holds_alternative<std::optional<Protocol>*>(flag.target)) {
      footer = "Protocols:\n  " + internal::ProtocolNames() + "\n\nExample:\n  " + usage.example;
    }
  }
  app.footer(footer);
}

int RunProgram(int argc, char** argv) {
  CLI::App program("Checks that a consensus protocol stays safe, from a trace or as it runs.",
                   "qtree");
  program.set_version_flag("--version", "qtree " QTREE_VERSION, "Print the version and exit");
  program.require_subcommand(0, 1);
  program.get_formatter()->label("SUBCOMMAND", "COMMAND");

  std::map<std::string, std::unique_ptr<Command>> commands;
  for (const auto make : Commands()) {
    std::unique_ptr<Command> command = make();
    const std::string name = command->Describe().name;
    commands[name] = std::move(command);
  }
  std::string examples;
  for (const auto& [name, command] : commands) {
    const Usage usage = command->Describe();
    AddCommand(program, usage);
    examples += "  " + usage.example + "\n";
  }
  program.footer("Examples:\n" + examples +
                 "\nExit codes: 0 safe, 1 violated, 2 bad usage or input, 3 inconclusive.");

  try {
    program.parse(argc, argv);
  } catch (const CLI::CallForVersion& version) {
    io::Print(std::string(version.what()) + "\n");
    return 0;
  } catch (const CLI::CallForHelp&) {
    io::Print(program.help());
    return 0;
  } catch (const CLI::ParseError& error) {
    const auto chosen = program.get_subcommands();
    const std::string command = chosen.empty() ? "" : chosen[0]->get_name() + " ";
    io::PrintError(chosen.empty() && argc > 1 && argv[1][0] != '-'
                       ? "unknown command " + io::Quoted(argv[1])
                       : error.what());
    std::fprintf(stderr, "See 'qtree %s--help'.\n", command.c_str());
    return kExitError;
  }
  if (program.get_subcommands().empty()) {
    std::fputs(program.help().c_str(), stderr);
    return kExitError;
  }
  const int exit_code = commands.at(program.get_subcommands()[0]->get_name())->Run();
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    throw std::runtime_error("cannot write standard output");
  }
  return exit_code;
}

}  // namespace
}  // namespace qtree::cli

int main(int argc, char** argv) {
  // A closed pipe or a file size limit should fail the write, not end the process unannounced.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  try {
    return qtree::cli::RunProgram(argc, argv);
  } catch (const std::bad_alloc&) {
    qtree::io::PrintError("out of memory; try a smaller --memory");
  } catch (const std::exception& error) {
    qtree::io::PrintError(error.what());
  }
  return qtree::cli::kExitError;
}
