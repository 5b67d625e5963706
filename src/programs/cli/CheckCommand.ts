import { type Command, Option } from "commander"
import type { Flags } from "../server/Check.js"
import { wholeNumber } from "./Flags.js"

const HELP = `
It loads the config's modules and reads its secrets, as "serve" does at start. It opens no store and runs no job.

Examples:
  jobscope check                             check jobscope.yaml
  jobscope check jobs.yaml --runs 10         with the next ten runs of each schedule`

export const register = (program: Command): void => {
  program
    .command("check")
    .summary("check a config and print each schedule's next runs")
    .description("Check a config and print each schedule's next runs.")
    .argument("[file]", "the config (default: jobscope.yaml)")
    .option("-c, --config <file>", "the same, as serve takes it")
    .option("--runs <count>", "runs to print for each schedule", wholeNumber(1, 1000), 3)
    .option("--json", "print the result as JSON")
    .addOption(new Option("--store <path|url>", "taken like every other command's, and never opened"))
    .addHelpText("after", HELP)
    .action(async (file: string | undefined, flags: Flags) => (await import("../server/Check.js")).check(file, flags))
}
