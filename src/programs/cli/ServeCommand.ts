import { type Command, Option } from "commander"
import type { Flags } from "../server/Serve.js"
import { duration, wholeNumber } from "./Flags.js"

const HELP = `
A flag overrides the config. Set JOBSCOPE_TOKEN to require a bearer token.
The first SIGINT or SIGTERM drains; a second stops running jobs and hands them back.
SIGHUP reads the config and its modules again.

Examples:
  jobscope serve --config jobs.yaml          run the config's jobs, with the API and the dashboard
  jobscope serve --store app/jobs.db         with no config: the API and the dashboard over an app's store`

export const register = (program: Command): void => {
  program
    .command("serve")
    .summary("run a config's jobs and schedules, with the HTTP API and the dashboard")
    .description("Run a config's jobs and schedules, with the HTTP API and the dashboard.")
    .option("-c, --config <file>", "the config (default: jobscope.yaml, if there is one)")
    .option("--watch", "reload when the config or one of its modules changes")
    .option("--store <path|url>", "a SQLite file or a postgres:// URL (default: JOBSCOPE_STORE, then jobscope.db)")
    .option("--host <host>", "the address to listen on; any but loopback needs a token (default: 127.0.0.1)")
    .option("--port <port>", "the port, or 0 for any free one (default: 7410)", wholeNumber(0, 65_535))
    .option("--lease <duration>", "how long a silent worker keeps its jobs (default: 15s)", duration)
    .option("--drain <duration>", "how long running jobs get to end at shutdown (default: 30s)", duration)
    .option("--backlog <jobs>", "answer 429 past this many unfinished jobs (default: no bound)", wholeNumber(1))
    .option(
      "--allow-host <name>",
      "a name by which the service may be called; repeatable",
      (name, names: Array<string> = []) => [...names, name],
    )
    .addOption(
      new Option("--log-level <level>", "the least that is logged (default: info)").choices([
        "debug",
        "info",
        "warn",
        "error",
      ]),
    )
    .addOption(
      new Option("--log-format <format>", "how logs are written to stderr (default: text)").choices(["text", "json"]),
    )
    .addHelpText("after", HELP)
    .action(async (flags: Flags) => (await import("../server/Serve.js")).serve(flags))
}
