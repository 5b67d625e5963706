import { median, written } from "../harness/numbers.mjs"
import { trial } from "../harness/processes.mjs"
import { storeNames, withStore } from "../harness/stores.mjs"
import { against, draining, fillAndDrain } from "./steps.mjs"

const OURS = 20_000
/** The peers commit once or more for each step, so as many jobs would take minutes. */
const THEIRS = 2000
const PARKED = 1_000_000
const PLAIN = 50_000

const peers = { "DBOS, a tenth of the jobs": "dbos", "OpenWorkflow, a tenth of the jobs": "openworkflow" }

export const workflows = {
  name: "steps",
  about: "jobs of five steps, against DBOS and OpenWorkflow",
  sides: (scale) => ({
    jobscope: draining("postgres", { count: OURS * scale, queue: "jobscope-steps" }),
    "jobscope on SQLite": draining("sqlite", { count: OURS * scale, queue: "jobscope-steps" }),
    ...Object.fromEntries(
      Object.entries(peers).map(([name, queue]) => [name, draining("postgres", { count: THEIRS * scale, queue })]),
    ),
  }),
  rows(figures, scale) {
    const work = `Drain ${written(OURS * scale)} jobs of five no-op steps`
    return [
      ...against(figures, Object.keys(peers), { work: `${work} on Postgres`, atLeast: 15 }),
      ...against({ ...figures, "our Postgres": figures.jobscope }, ["our Postgres"], {
        work: "The same on SQLite",
        side: "jobscope on SQLite",
        atLeast: 1,
      }),
    ]
  },
}

export const events = (kind) => ({
  name: `events-${kind}`,
  about: `from send to a parked handler going on, on ${storeNames[kind]}`,
  sides(scale) {
    const input = { queue: "jobscope", samples: 500 * scale, pause: 2 }
    return {
      jobscope: () => withStore(kind, (store) => trial("parking.resume", { ...input, store })),
      "our add to start": () => withStore(kind, (store) => trial("latency.near", { ...input, store })),
    }
  },
  rows: (figures) =>
    against(figures, ["our add to start"], { work: "Send to going on, p50", figure: "p50", unit: "ms", atMost: 2 }),
})

/** The parked jobs are slow to make, so they serve three drains. */
const beside = (kind, parked, count) => () =>
  withStore(kind, async (store) => {
    await trial("parking.park", { store, count: parked })
    const drains = []
    while (drains.length < 3) drains.push(await fillAndDrain({ queue: "jobscope", store, count }))
    return { rate: median(drains.map(({ rate }) => rate)), memory: median(drains.map(({ memory }) => memory)) }
  })

export const parked = (kind) => ({
  name: `parked-${kind}`,
  about: `plain jobs beside a million parked ones of the same type, on ${storeNames[kind]}`,
  rounds: 1,
  sides: (scale) => ({
    "none parked": beside(kind, 0, PLAIN * scale),
    parked: beside(kind, PARKED * scale, PLAIN * scale),
  }),
  rows(figures, scale) {
    const work = `Drain plain jobs beside ${written(PARKED * scale)} parked ones`
    return [
      ...against(figures, ["none parked"], { work, side: "parked", atLeast: 0.9 }),
      ...against(figures, ["none parked"], {
        work: "The worker's peak memory",
        side: "parked",
        figure: "memory",
        unit: "MB",
        atMost: 1.05,
      }),
    ]
  },
})
