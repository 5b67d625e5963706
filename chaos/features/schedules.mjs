// Detached schedules that fire every second. A process of their own creates them and exits. The load pauses and resumes two.
import { execFile } from "node:child_process"
import { setTimeout as pause } from "node:timers/promises"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { eventsOf, JITTER } from "../history.mjs"

const EVERY = 1000
/** How long the schedules may take to catch up after the last fault. */
const CATCHING_UP = 30_000

export const detached = {
  steady: { missed: "all", whenBusy: "queue", payload: { millis: 0 } },
  /** Each run is still going when the next is due. */
  busy: { missed: "skip", whenBusy: "skip", payload: { millis: EVERY * 1.2 } },
  deferred: { missed: "all", whenBusy: "queue", payload: { millis: 0 } },
  dropped: { missed: "skip", whenBusy: "queue", payload: { millis: 0 } },
}
const PAUSED = ["deferred", "dropped"]

async function prepare(load) {
  const creator = fileURLToPath(new URL("creator.mjs", import.meta.url))
  await promisify(execFile)(process.execPath, [creator], { env: { ...process.env, CHAOS_STORE: load.store.location } })
  load.note("scheduled")
}

async function steer(load) {
  const { jobs } = load
  const insist = async (call) => {
    for (;;) {
      const answer = await call().then((value) => ({ value }), load.ignoreOutage)
      if (answer) return answer.value
      await pause(100)
    }
  }
  const { wait } = load
  for (await wait(1500); !load.isEnding; await wait(3300)) {
    for (const name of PAUSED) await insist(() => jobs.pauseSchedule(name))
    const from = Date.now()
    await wait(2400)
    load.note("paused", { from })
    for (const name of PAUSED) await insist(() => jobs.resumeSchedule(name))
  }
  const end = Date.now()
  for (const name of Object.keys(detached)) {
    while (Date.now() < end + CATCHING_UP && (await insist(() => jobs.getSchedule(name))).nextAt <= end)
      await pause(100)
    await insist(() => jobs.pauseSchedule(name))
    const { nextAt, skipped } = await insist(() => jobs.getSchedule(name))
    load.note("schedule ended", { name, end, nextAt: +nextAt, skipped })
  }
}

const runsOf = (jobs, name) => [...jobs.values()].filter(({ schedule }) => schedule === name)

/** Every time has one job, or else one event of `jobscope.skipped` that counts it. */
function* eachTimeHasOneJob({ jobs, events, count, isFirst }) {
  if (!isFirst) return
  const [{ at: createdAt }] = eventsOf(events, "scheduled")
  const ends = eventsOf(events, "schedule ended")
  const all = [...jobs.values()]
  if (ends.length !== Object.keys(detached).length) yield "the schedules could not be read at the end"
  for (const { name, end, nextAt, skipped } of ends) {
    const fired = runsOf(jobs, name).map(({ runAt }) => runAt)
    const left = all
      .filter(({ type, payload }) => type === "alert" && payload.schedule === name)
      .flatMap(({ payload }) =>
        Array.from({ length: payload.count }, (_, back) => Date.parse(payload.at) - back * EVERY),
      )
    const times = [...fired, ...left].sort((a, b) => a - b)
    count("times fired", fired.length)
    count("times skipped", left.length, { rare: true })
    if (!(times[0] <= createdAt + EVERY)) yield `${name} did not fire when it was first due`
    if (nextAt <= end) yield `${name} was ${end - nextAt} ms behind at the end`
    if (left.length !== skipped) yield `${name} counts ${skipped} skipped runs, and published ${left.length}`
    if (left.length > 0 && detached[name].missed === "all") yield `${name} skipped ${left.length} runs`
    for (const [index, time] of times.entries()) {
      const next = times[index + 1] ?? nextAt
      if (next !== time + EVERY) yield `${name} went from ${new Date(time).toISOString()} to ${next - time} ms later`
    }
  }
}

function* pausesHold({ jobs, events, count, isFirst }) {
  if (!isFirst) return
  const pauses = eventsOf(events, "paused")
  count("pauses", pauses.length, { rare: true })
  const isPaused = (time) => pauses.some(({ from, at }) => from + JITTER < time && time + JITTER < at)
  for (const name of PAUSED) {
    for (const { id, createdAt, runAt } of runsOf(jobs, name)) {
      if (isPaused(createdAt)) yield `${name} added job ${id} while it was paused`
      else if (detached[name].missed === "skip" && isPaused(runAt)) yield `${name} made up job ${id} after a pause`
    }
  }
}

const ONE_JOB = "each time of a detached schedule has one job, or was published as skipped"
const PAUSES = "a paused schedule added nothing"

export const schedules = {
  policies: { digest: { concurrency: 4 } },
  prepare,
  steer,
  goesFirst: ({ type, payload }) => type === "digest" || payload?.schedule in detached,
  checks: { [ONE_JOB]: eachTimeHasOneJob, [PAUSES]: pausesHold },
  breaks: {
    /** A schedule's cursor passes every fifth second without its job. */
    schedule: {
      fails: ONE_JOB,
      store: ({ advanceSchedules }) => {
        const thin = (advance) => ({ ...advance, runs: advance.runs.filter(({ at }) => at % (5 * EVERY) > 0) })
        return { advanceSchedules: (advances) => advanceSchedules(advances.map(thin)) }
      },
    },
    /** Pausing resumes, except for the pause that ends the run. */
    pause: {
      fails: PAUSES,
      store: ({ setSchedulePaused }) => {
        let isEnding = false
        return {
          setSchedulePaused: (name, paused) => {
            isEnding ||= !PAUSED.includes(name)
            return setSchedulePaused(name, paused && isEnding)
          },
        }
      },
    },
  },
}
