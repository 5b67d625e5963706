import * as Effect from "effect/Effect"
import type { StoreError } from "../Errors.js"
import { PAGE_BYTES } from "../store/Paging.js"
import type { ScheduleRecord } from "../store/Records.js"
import { ScheduleStore } from "../store/Store.js"

/** Schedules with series of their own. Detached ones have none, since there may be one for each user. */
export const MOST_SCHEDULES = 1000

type Gauge = readonly [name: string, help: string, series: ReadonlyArray<readonly [Record<string, string>, number]>]

export const gauges: Effect.Effect<ReadonlyArray<Gauge>, StoreError, ScheduleStore> = Effect.gen(function* () {
  const query = { held: true, limit: MOST_SCHEDULES, bytes: 4 * PAGE_BYTES }
  const { schedules, more } = yield* (yield* ScheduleStore).listSchedules(query)
  const each = (value: (schedule: ScheduleRecord) => number): Gauge[2] =>
    schedules.map((schedule) => [{ schedule: schedule.name, type: schedule.type }, value(schedule)])
  return [
    [
      "schedule_last_success_timestamp_seconds",
      "When a run of the schedule last succeeded, or 0 if none has.",
      each(({ lastSuccessAt }) => (lastSuccessAt ?? 0) / 1000),
    ],
    ["schedule_paused", "1 while the schedule is paused.", each(({ paused }) => Number(paused))],
    ["schedules_truncated", "1 if some schedules have no series, because there are too many.", [[{}, Number(more)]]],
  ]
})
