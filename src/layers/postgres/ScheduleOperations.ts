import * as Effect from "effect/Effect"
import { Busy, type StoreError } from "../../services/Errors.js"
import { TYPE_KEY } from "../../services/Policy.js"
import type { ScheduleRecord } from "../../services/store/Records.js"
import { nameRange } from "../../services/store/SchedulePaging.js"
import type { ScheduleAdvance, ScheduleStoreService } from "../../services/store/Store.js"
import { stageOf } from "./sql/Stages.js"
import { BUSY, runsOf, toAdded } from "./wire/NewJobs.js"

type Call = <A>(operation: string, request?: object) => Effect.Effect<A, StoreError>
type Stored = Omit<ScheduleRecord, "lastStage"> & { readonly lastStage: number | null }

const unpack = (stored: Stored): ScheduleRecord => ({
  ...stored,
  lastStage: stored.lastStage === null ? null : stageOf(stored.lastStage),
})
const unpackOne = (stored: Stored | null): ScheduleRecord | null => stored && unpack(stored)
const unpackAll = (stored: ReadonlyArray<Stored>): Array<ScheduleRecord> => stored.map(unpack)

const packAdvance = ({ runs, ...advance }: ScheduleAdvance): object => ({
  ...advance,
  instants: runs.map(({ at }) => at),
  runs: runsOf(runs.map(({ job }) => job)),
})

export const scheduleOperations = (read: Call, write: Call): ScheduleStoreService => ({
  putSchedule: (schedule) => Effect.map(write<Stored>("put-schedule", schedule), unpack),
  advanceSchedule: (advance) => Effect.map(write<Stored | null>("advance-schedule", packAdvance(advance)), unpackOne),
  advanceSchedules: (advances) => Effect.asVoid(write("advance-schedules", advances.map(packAdvance))),
  runSchedule: ({ job, ...run }) =>
    Effect.flatMap(write<number | null>("run-schedule", { ...run, runs: runsOf([job]) }), (result) =>
      result === BUSY
        ? Effect.fail(new Busy({ type: job.type, key: job.key === TYPE_KEY ? null : job.key }))
        : Effect.succeed(result === null ? null : toAdded(result)),
    ),
  claimSchedules: (claim) => Effect.map(write<Array<Stored>>("claim-schedules", claim), unpackAll),
  setSchedulePaused: (name, paused) => Effect.map(write<Stored | null>("pause-schedule", { name, paused }), unpackOne),
  dropSchedule: (name) => write("drop-schedule", { name }),
  getSchedules: (names) => Effect.map(read<Array<Stored>>("get-schedules", names), unpackAll),
  listSchedules: (query) =>
    Effect.map(
      read<{ schedules: Array<Stored>; more: boolean }>("list-schedules", { ...query, ...nameRange(query) }),
      ({ schedules, more }) => ({ schedules: unpackAll(schedules), more }),
    ),
  dueTypes: read("due-types"),
})
