import * as Effect from "effect/Effect"
import type { StoreError } from "../Errors.js"
import { NAME_BYTES } from "../values/Limits.js"
import { PAGE_BYTES } from "./Paging.js"
import type { ScheduleRecord } from "./Records.js"
import type { SchedulePage, ScheduleQuery, ScheduleStoreService } from "./Store.js"

const PAGE_SCHEDULES = 1000

/** Sorts after whatever can follow a prefix in a name. */
const LAST_SUFFIX = "\u{10FFFF}".repeat(NAME_BYTES / 4)

/** The names that a query asks for, as one range that an index can serve. Both ends are included. */
export const nameRange = ({ prefix = "", after }: ScheduleQuery): { readonly from: string; readonly to: string } => {
  // No name holds NUL, so none lies between `after` and this.
  const next = after === undefined ? "" : `${after}\u0001`
  return { from: Buffer.compare(Buffer.from(next), Buffer.from(prefix)) > 0 ? next : prefix, to: prefix + LAST_SUFFIX }
}

/** Visits every match, a page at a time. */
export const eachSchedulePage = <E, R>(
  store: ScheduleStoreService,
  query: Omit<ScheduleQuery, "limit" | "bytes">,
  visit: (schedules: ReadonlyArray<ScheduleRecord>) => Effect.Effect<unknown, E, R>,
): Effect.Effect<void, E | StoreError, R> =>
  Effect.gen(function* () {
    for (let { after } = query; ; ) {
      const page: SchedulePage = yield* store.listSchedules({
        ...query,
        after,
        limit: PAGE_SCHEDULES,
        bytes: PAGE_BYTES,
      })
      yield* visit(page.schedules)
      if (!page.more) return
      after = page.schedules.at(-1)?.name
    }
  })
