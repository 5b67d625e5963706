import type { Command } from "commander"
import type { Flags } from "../import/Import.js"

const HELP = `
What cannot be carried over becomes a comment, and is repeated on stderr. It exits 1 if a line was left out.

Examples:
  crontab -l | jobscope import > jobscope.yaml
  jobscope import /etc/cron.d/app`

export const register = (program: Command): void => {
  program
    .command("import")
    .summary("print a config that does what a crontab did")
    .description("Print a config that does what a crontab did.")
    .argument("[crontab]", "the file (default: standard input)")
    .option("--system", "each line names a user, as in /etc/crontab (default: judged by the path and the lines)")
    .option("--no-system", "no line names a user")
    .option("--timezone <zone>", "the zone in which cron ran (default: this machine's)")
    .addHelpText("after", HELP)
    .action(async (file: string | undefined, flags: Flags) => {
      process.exitCode = await (await import("../import/Import.js")).run(file, flags)
    })
}
