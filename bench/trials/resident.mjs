// One Python script, as a resident process and as a command.
import { execFileSync } from "node:child_process"
import { commandHandler, defineJob, open, residentHandler } from "jobscope/promise"
import { expectCount } from "../harness/checks.mjs"
import { now, perSecond, range } from "../harness/numbers.mjs"
import { fixture } from "../harness/service.mjs"

/** Timed from starting the worker until every job has finished, so the start of each process counts. */
export async function drain({ store, kind, count }) {
  // A version manager's wrapper would add to each command's start.
  const python = execFileSync("python3", ["-c", "import sys; print(sys.executable)"], { encoding: "utf8" }).trim()
  const argv = [python, fixture("noop.py")]
  const handler = kind === "resident" ? residentHandler({ resident: argv }) : commandHandler({ command: argv })
  const jobs = await open(store)
  const type = defineJob("noop", { concurrency: 2 })
  const added = await jobs.addMany(
    type,
    range(count).map((n) => ({ id: String(n), payload: n })),
  )
  const startedAt = now()
  const worker = await jobs.work(type, handler)
  await jobs.wait(added.at(-1).id)
  await worker.close()
  const rate = perSecond(count, now() - startedAt)
  expectCount("jobs that succeeded", (await jobs.counts(type)).succeeded, count)
  await jobs.close()
  return { rate }
}
