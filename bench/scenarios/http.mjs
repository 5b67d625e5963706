import { expectCount } from "../harness/checks.mjs"
import { perSecond } from "../harness/numbers.mjs"
import { output, startServer, trial } from "../harness/processes.mjs"
import { fixture, withService } from "../harness/service.mjs"
import { withStore } from "../harness/stores.mjs"
import { against } from "./steps.mjs"

const CONNECTIONS = 64

async function wrk(url, seconds) {
  const args = ["-t1", `-c${CONNECTIONS}`, `-d${seconds}s`, "-s", fixture("post.lua"), `${url}/v1/jobs`]
  const summary = JSON.parse((await output("wrk", args)).trim().split("\n").at(-1))
  expectCount("failed requests", summary.errors, 0)
  return summary
}

/** The first second warms the server up. */
async function flood(url, seconds) {
  const warmUp = await wrk(url, 1)
  const { answers, micros } = await wrk(url, seconds)
  return { rate: perSecond(answers, micros / 1000), answers: warmUp.answers + answers }
}

/** The service is then killed, and every job that it acknowledged must be in the file. */
const posting = (seconds, paused) => () =>
  withStore("sqlite", (store) =>
    withService(store, { job: { module: fixture("counting.mjs"), concurrency: 100 } }, async (service) => {
      if (paused) await service.call("/v1/types/job/pause", {})
      const { rate, answers } = await flood(service.url, seconds)
      // A profile is written only on a clean exit.
      await service.stop(service.spawnargs.includes("--cpu-prof") ? "SIGTERM" : "SIGKILL")
      const { all, succeeded } = await trial("history.counts", { store })
      // Each run of wrk abandons the requests that it has in flight.
      if (all < answers || all > answers + 2 * CONNECTIONS) expectCount("jobs stored", all, answers)
      return { rate, "share run": succeeded / all }
    }),
  )

async function bare(seconds, ...args) {
  const server = await startServer(process.execPath, args, /listening on (\S+:\d+)\//)
  try {
    return { rate: (await flood(server.match[1], seconds)).rate }
  } finally {
    await server.stop()
  }
}

export const http = {
  name: "http",
  about: "POST /v1/jobs on SQLite, against a server that does nothing",
  needs: ["wrk"],
  sides(scale) {
    const seconds = Math.ceil(3 * scale)
    return {
      jobscope: posting(seconds, true),
      "jobscope, working": posting(seconds, false),
      "node:http": () => bare(seconds, fixture("bare-server.mjs")),
      floor: () => withStore("sqlite", (store) => bare(seconds, fixture("storing-server.mjs"), store)),
    }
  },
  rows: (figures) => [
    ...against(figures, ["node:http"], { work: `Post one job a request, ${CONNECTIONS} connections`, atLeast: 0.35 }),
    ...against(figures, ["node:http"], {
      work: "The same while the service runs them",
      side: "jobscope, working",
      atLeast: 0.35,
    }),
    ...against(figures, ["floor"], { work: "The same while the service runs them", side: "jobscope, working" }),
  ],
}
