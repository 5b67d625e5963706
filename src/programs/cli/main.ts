#!/usr/bin/env node
// Commands register their flags here and load their work only when run, which keeps start-up near bare Node's.
import { Command, CommanderError } from "commander"
import { RELEASE } from "../../services/store/Releases.js"
import * as AdminCommands from "./AdminCommands.js"
import * as CheckCommand from "./CheckCommand.js"
import * as CopyCommand from "./CopyCommand.js"
import { guard } from "./Flags.js"
import * as ImportCommand from "./ImportCommand.js"
import * as RunCommand from "./RunCommand.js"
import * as ServeCommand from "./ServeCommand.js"

const WRONG_USAGE = 2

const program = new Command("jobscope")
  .description("Run jobs under one rule: nothing outlives its scope, and nothing accepted is lost.")
  .version(RELEASE)
  .enablePositionalOptions()
  .showHelpAfterError("Add --help to see the options.")
  .exitOverride()

ServeCommand.register(program)
CheckCommand.register(program)
ImportCommand.register(program)
RunCommand.register(program)
AdminCommands.register(program)
CopyCommand.register(program)
for (const command of program.commands) guard(command, process.argv)

try {
  await program.parseAsync()
} catch (error) {
  if (!(error instanceof CommanderError)) throw error
  process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE
}
