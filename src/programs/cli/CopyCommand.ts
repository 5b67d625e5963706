import type { Command } from "commander"

const HELP = `
Stop every worker and everything that adds jobs first. FROM is left as it was. If the copy fails or is interrupted, TO
stays empty.

Examples:
  jobscope copy jobscope.db postgres://jobs@db.internal/app
  jobscope copy "$DATABASE_URL" snapshot.db`

export const register = (program: Command): void => {
  program
    .command("copy")
    .summary("copy a whole store into an empty one")
    .description("Copy a whole store into an empty one, of either kind. Jobs keep their ids.")
    .argument("<from>", "a SQLite file or a postgres:// URL")
    .argument("<to>", "the same; it is created if it does not exist")
    .option("--json", "print what was copied as JSON")
    .addHelpText("after", HELP)
    .action(async (from: string, to: string, flags: { readonly json?: boolean }) => {
      process.exitCode = await (await import("../admin/CopyStore.js")).run(from, to, flags)
    })
}
