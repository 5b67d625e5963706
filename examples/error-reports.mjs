// Report each failed attempt with the error that was thrown, and raise one alert when a job has failed for good.
//   node examples/error-reports.mjs
import { defineJob, open } from "jobscope/promise"

// Stands in for an error tracker's client.
const report = (error, { type, attempt }) => console.log(`reported ${error.name} from ${type}, attempt ${attempt}`)

const jobs = await open(":memory:", {
  around: (run, job) => run().catch((error) => report(error, job)),
  logger: ({ level, jobId }) => console.log(`logged ${level} for job ${jobId}`),
  logLevel: "error",
})

const sync = defineJob("sync", { attempts: 2, backoff: "10ms" })
await jobs.work(sync, () => JSON.parse("{"))
const alert = defineJob("alert", { topics: ["jobscope.failed.sync"] })
await jobs.work(alert, ({ id, attempt }) => `job ${id} gave up after ${attempt} attempts`)

await jobs.wait((await jobs.add(sync)).id)
for (const { id } of (await jobs.list({ type: "alert" })).jobs) console.log(await jobs.result(alert, id))
await jobs.close()
