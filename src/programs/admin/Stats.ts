import * as Effect from "effect/Effect"
import type * as Insight from "../../services/insight/Insight.js"
import { type Counts, states } from "../../services/store/Records.js"
import { Backend } from "./Backend.js"
import { count, span } from "./Figures.js"
import { print, printJson, Status } from "./Output.js"
import { scheduleTable } from "./ScheduleCommands.js"
import { type Cell, table } from "./Terminal.js"

const cellsOf = (counts: Counts): ReadonlyArray<Cell> =>
  states.map((state) => [count(counts[state]), counts[state] === 0 ? "dim" : state === "failed" ? "red" : undefined])

const notesOn = ({ group, paused, pausedUntil, workers, limit, rate, keyRate }: Insight.TypeInfo): Cell => {
  const notes = [
    paused && (pausedUntil === null ? "paused" : `paused until ${pausedUntil.toISOString()}`),
    workers === 0 && "no worker",
    group !== null && `group ${group}`,
    limit !== null && `limit ${limit}`,
    rate && `rate ${rate}`,
    keyRate && `key rate ${keyRate}`,
  ]
  return [notes.filter(Boolean).join(", "), paused || workers === 0 ? "yellow" : undefined]
}

const typesOf = ({ types, counts }: Insight.Stats): string =>
  table([
    { title: "TYPE", most: 32 },
    ...states.map((state) => ({ title: state.toUpperCase(), right: true })),
    { title: "NOTES" },
  ])([
    ...types.map((type) => [type.type, ...cellsOf(type.counts), notesOn(type)]),
    ...(types.length === 1 ? [] : [[["total", "bold"] as const, ...cellsOf(counts)]]),
  ])

const workersOf = (workers: ReadonlyArray<Insight.WorkerInfo>, now: number): string =>
  table([
    { title: "WORKER", right: true },
    { title: "NAME" },
    { title: "UP", right: true },
    { title: "JOBS", right: true },
    { title: "SLOTS BY TYPE", most: 120 },
  ])(
    workers.map(({ id, name, alive, startedAt, running, types }) => [
      id,
      name,
      alive ? span(now - startedAt.getTime()) : ["lease expired", "red"],
      count(running),
      types.map(({ type, concurrency, draining }) => `${type} ${draining ? "draining" : concurrency}`).join(", "),
    ]),
  )

export const stats = (flags: { readonly json?: boolean }) =>
  Effect.gen(function* () {
    const backend = yield* Backend
    const figures = yield* backend.stats
    const workers = yield* backend.workers
    const schedules = yield* backend.heldSchedules
    if (flags.json) return yield* Effect.as(printJson([{ ...figures, workers, schedules }]), Status.ok)
    const now = figures.at.getTime()
    const sections = [
      typesOf(figures),
      workers.length > 0 ? workersOf(workers, now) : "No worker is running.\n",
      ...(schedules.length > 0 ? [scheduleTable(now)(schedules)] : []),
    ]
    yield* print(sections.join("\n"))
    return Status.ok
  })
