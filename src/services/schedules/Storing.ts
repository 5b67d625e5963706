import * as Effect from "effect/Effect"
import type { StoreError } from "../Errors.js"
import type { ScheduleRecord } from "../store/Records.js"
import type { ScheduleStoreService } from "../store/Store.js"
import * as Due from "./Due.js"
import * as Spec from "./Spec.js"
import * as Timing from "./Timing.js"

/**
 * Where the cursor of a schedule that is being stored starts. With the same timing it stays, so no missed run is lost.
 * A new timing starts from now, or from an instant of the last second that the old cursor had reached. `known` may be
 * out of date, which is safe because `Due.step` fires nothing twice.
 */
const cursorFor = ({ spec, next }: Spec.Plan, known: ScheduleRecord | undefined, now: number): number => {
  if (known === undefined) return next(now)
  if (Timing.same(Spec.decode(known.spec).timing, spec.timing)) return known.nextAt
  const recent = next(now - Due.SLACK)
  return recent >= known.nextAt && recent <= now ? recent : next(now)
}

/** Creates the schedule, or changes it. `now` is the store's time. */
export const put = (
  store: ScheduleStoreService,
  plan: Spec.Plan,
  now: number,
): Effect.Effect<ScheduleRecord, StoreError> =>
  Effect.flatMap(store.getSchedules([plan.name]), ([known]) => {
    const { name, spec, detached } = plan
    const nextAt = cursorFor(plan, known, now)
    return store.putSchedule({ name, type: spec.job.type, spec: Spec.encode(spec), detached, nextAt })
  })
