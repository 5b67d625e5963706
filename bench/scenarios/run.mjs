// `jobscope run`, timed from outside, start-up included.
import { expectCount } from "../harness/checks.mjs"
import { median, now, perSecond, range, written } from "../harness/numbers.mjs"
import { nodeFlags, output } from "../harness/processes.mjs"
import { bin, withService } from "../harness/service.mjs"
import { withStore } from "../harness/stores.mjs"
import { peakMemory } from "../harness/usage.mjs"
import { against } from "./steps.mjs"

const COUNT = 2000

const jobscopeRun = (...flags) => [
  process.execPath,
  ...nodeFlags("run"),
  bin,
  "run",
  "-j4",
  ...flags,
  "--",
  "/bin/echo",
]

async function echoAll([command, ...args], count, watch) {
  const input = `${range(count).join("\n")}\n`
  const start = now()
  const text = await output(command, args, { input, watch })
  const rate = perSecond(count, now() - start)
  const words = text
    .trimEnd()
    .split(/\s/)
    .toSorted((a, b) => a - b)
  expectCount("words of output", words.length, count)
  expectCount("inputs echoed once", words.filter((word, n) => word === String(n)).length, count)
  return { rate }
}

const echoJob = { job: { command: ["/bin/echo", "{n}"], concurrency: 4 } }

/** The same commands as jobs of a service on SQLite, timed from the moment that their type is resumed. */
const echoAsJobs = (count) =>
  withStore("sqlite", (store) =>
    withService(store, echoJob, async ({ call }) => {
      await call("/v1/types/job/pause", {})
      const added = await call(
        "/v1/jobs",
        range(count).map((n) => ({ type: "job", payload: { n } })),
      )
      const start = now()
      await call("/v1/types/job/resume", {})
      // Jobs start in order, so only the last few can still be running once the last has ended.
      for (const { id } of added.slice(-8).reverse()) await call(`/v1/jobs/${id}?wait=5m`)
      const rate = perSecond(count, now() - start)
      expectCount("jobs succeeded", (await call("/v1/stats")).counts.succeeded, count)
      return { rate }
    }),
  )

async function startUp(args) {
  const times = []
  while (times.length < 10) {
    const start = now()
    await output(process.execPath, args)
    times.push(now() - start)
  }
  return { time: median(times) }
}

export const runSpeed = {
  name: "run-speed",
  about: "jobscope run and command jobs against GNU parallel and xargs, and start-up against bare Node",
  needs: ["parallel"],
  sides: (scale) => ({
    jobscope: () => echoAll(jobscopeRun(), COUNT * scale),
    "GNU parallel": () => echoAll(["parallel", "--plain", "-j4", "/bin/echo"], COUNT * scale),
    xargs: () => echoAll(["xargs", "-P4", "-n1", "/bin/echo"], COUNT * scale),
    "jobscope serve": () => echoAsJobs(COUNT * scale),
    "jobscope --help": () => startUp([bin, "--help"]),
    "node -e 0": () => startUp(["-e", "0"]),
  }),
  rows(figures, scale) {
    const work = `Run /bin/echo ${written(COUNT * scale)} times, four at once`
    const help = { work: "`jobscope --help`", side: "jobscope --help", figure: "time", unit: "ms", atMost: 2.5 }
    return [
      ...against(figures, ["GNU parallel"], { work, atLeast: 2.5 }),
      ...against(figures, ["xargs"], { work, atLeast: 0.5 }),
      ...against(figures, ["xargs"], { work: "The same as command jobs of a service", side: "jobscope serve" }),
      ...against(figures, ["node -e 0"], help),
    ]
  },
}

/** Inputs to a command. One process for each input would take minutes where starting a process is slow. */
const BATCH = 20

const memoryFor = (count) => async () => {
  let memory = 0
  const { rate } = await echoAll(jobscopeRun("--batch", String(BATCH)), count, (child) => {
    const timer = setInterval(() => {
      memory = Math.max(memory, peakMemory(child.pid))
    }, 250)
    child.on("close", () => clearInterval(timer))
  })
  return { memory, rate }
}

export const runMemory = {
  name: "run-memory",
  about: "the memory of jobscope run with ten times the input",
  needs: ["/proc"],
  rounds: 1,
  sides: (scale) => ({ small: memoryFor(10_000 * scale), large: memoryFor(100_000 * scale) }),
  rows: ({ small, large }, scale) => [
    {
      work: `Peak memory over ${written(100_000 * scale)} inputs, ${BATCH} to a command, helpers included`,
      unit: "MB",
      ours: large.memory,
      against: `${written(10_000 * scale)} inputs`,
      theirs: small.memory,
      atMost: 1.25,
    },
  ],
}
