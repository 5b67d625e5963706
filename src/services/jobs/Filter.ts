import * as Effect from "effect/Effect"
import { type AnyJobType, nameOf } from "../catalog/JobType.js"
import { type InvalidOption, invalidOption, type StoreError } from "../Errors.js"
import { type Engine, part } from "../engine/Engine.js"
import { type State, states } from "../store/Records.js"
import { isId, JobReader, type ListQuery, type Filter as StoredFilter } from "../store/Store.js"
import { checked, integer, oneOf, onlyKnown } from "../values/Options.js"
import { isStorable } from "../values/Text.js"
import { fromRecord, type JobInfo } from "./JobInfo.js"

/** Jobs that match every field given. */
export interface Filter {
  readonly type?: AnyJobType | string | undefined
  readonly state?: State | undefined
  readonly key?: string | undefined
  readonly parent?: string | undefined
}

export interface ListOptions extends Filter {
  /** Default `newest`. */
  readonly order?: "newest" | "oldest" | undefined
  /** The `next` of the page before. */
  readonly cursor?: string | undefined
  /** From 1 to 1,000. Default 100. */
  readonly limit?: number | undefined
}

export interface Page {
  readonly jobs: ReadonlyArray<JobInfo>
  /** The cursor for the next page, or `null` on the last. */
  readonly next: string | null
}

/** @internal Throws `InvalidOption`. */
export const checkFilter = (filter: Filter, extra: ReadonlyArray<string> = []): StoredFilter => {
  onlyKnown(filter, ["type", "state", "key", "parent", ...extra])
  const { state, key, parent } = filter
  const type = filter.type === undefined ? undefined : nameOf(filter.type)
  for (const [option, text] of Object.entries({ type, key })) {
    if (text === undefined || (typeof text === "string" && isStorable(text))) continue
    throw invalidOption(option, "text with no NUL or half surrogate pair", text)
  }
  if (parent !== undefined && !isId(parent)) throw invalidOption("parent", "a job's id", parent)
  return { type, key, parent, state: state === undefined ? undefined : oneOf("state", state, states) }
}

const queryOf = (options: ListOptions): ListQuery => {
  const filter = checkFilter(options, ["order", "cursor", "limit"])
  const { cursor } = options
  if (cursor !== undefined && !isId(cursor)) throw invalidOption("cursor", 'the "next" of an earlier page', cursor)
  const order = oneOf("order", options.order ?? "newest", ["newest", "oldest"])
  return { ...filter, order, after: cursor, limit: integer("limit", options.limit ?? 100, 1, 1000) }
}

export const list = (options: ListOptions = {}): Effect.Effect<Page, InvalidOption | StoreError, Engine> =>
  Effect.gen(function* () {
    const query = yield* checked(() => queryOf(options))
    const found = yield* (yield* part(JobReader)).list({ ...query, limit: query.limit + 1 })
    const jobs = found.slice(0, query.limit).map(fromRecord)
    return { jobs, next: found.length > query.limit ? (jobs.at(-1) as JobInfo).id : null }
  })
