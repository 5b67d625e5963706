import { setTimeout as sleep } from "node:timers/promises"
import { expectCount } from "../harness/checks.mjs"
import { now, range, written } from "../harness/numbers.mjs"
import { launch, trial } from "../harness/processes.mjs"
import { withService } from "../harness/service.mjs"
import { settle, storeNames, withStore } from "../harness/stores.mjs"
import { processorTime } from "../harness/usage.mjs"

const COUNT = 1000

/** Each is a job type of its own, as in a crontab. They are daily, and none falls due in the next two hours. */
function crontab() {
  const hour = new Date().getUTCHours()
  const line = (n) => ({ command: ["true"], cron: `${n % 60} ${(hour + 3 + (n % 20)) % 24} * * *`, timezone: "UTC" })
  return Object.fromEntries(range(COUNT).map((n) => [`job-${n}`, line(n)]))
}

/** Measured once start-up, and the garbage collection that follows it, are over. */
const idling = (kind, millis) => () =>
  withStore(kind, (store) =>
    withService(store, crontab(), async ({ pid, call }) => {
      await sleep(millis)
      const [before, start] = [processorTime(pid), now()]
      await sleep(millis)
      const percent = ((processorTime(pid) - before) / (now() - start)) * 100
      expectCount("schedules", (await call("/v1/schedules")).schedules.length, COUNT)
      return { percent }
    }),
  )

export const schedules = (kind) => ({
  name: `schedules-${kind}`,
  about: `an idle service with 1,000 schedules, on ${storeNames[kind]}`,
  needs: ["/proc"],
  rounds: 1,
  sides: (scale) => ({ jobscope: idling(kind, 10_000 * scale) }),
  rows: ({ jobscope }) => [
    {
      work: "Share of a core, idle with 1,000 schedules",
      unit: "%",
      ours: jobscope.percent,
      against: "limit",
      theirs: 1,
      atMost: 1,
    },
  ],
})

const [IDLE, DUE, PROCESSES] = [100_000, 10_000, 4]

/** A store with `count` detached schedules, none due in the next hours. */
const withDetached = (kind, count, use) =>
  withStore(kind, async (store) => {
    await trial("schedules.fill", { store, count })
    await settle(store)
    return use(store)
  })

const idlingWorker = (kind, count, millis) => () =>
  withDetached(kind, count, (store) => trial("schedules.idle", { store, millis }))

const burst = (kind, count) => () =>
  withDetached(kind, count, async (store) => {
    const workers = range(PROCESSES).map(() => launch("schedules.work", { store }))
    try {
      await Promise.all(workers.map((worker) => worker.next()))
      return await trial("schedules.fallDue", { store, count })
    } finally {
      await Promise.all(workers.map((worker) => worker.stop()))
    }
  })

export const detached = (kind) => ({
  name: `detached-${kind}`,
  about: `100,000 detached schedules that are idle, and 10,000 that fall due together, on ${storeNames[kind]}`,
  rounds: 1,
  sides: (scale) => ({
    one: idlingWorker(kind, 1, 1000 * scale),
    many: idlingWorker(kind, Math.ceil(IDLE * scale), 10_000 * scale),
    due: burst(kind, Math.ceil(DUE * scale)),
  }),
  rows: ({ one, many, due }, scale) => {
    const idle = `idle with ${written(IDLE * scale)} detached schedules`
    return [
      { work: `Share of a core, ${idle}`, unit: "%", ours: many.percent, against: "limit", theirs: 1, atMost: 1 },
      { work: `Heap, ${idle}`, unit: "MB", ours: many.heap, against: "with one", theirs: one.heap, atMost: 1.1 },
      {
        work: `Fire ${written(DUE * scale)} detached schedules once each, on ${PROCESSES} processes`,
        unit: "ms",
        ours: due.millis,
        against: "limit",
        theirs: 5000,
        atMost: 1,
      },
    ]
  },
})
