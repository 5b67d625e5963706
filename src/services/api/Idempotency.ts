import * as Effect from "effect/Effect"
import { Catalog } from "../catalog/Catalog.js"
import { invalid, type Problem } from "./Problems.js"
import { incoming } from "./Routing.js"

// `Idempotency-Key` is `unique` with `uniqueFor`, for clients that set a header and leave the body alone.

const HEADER = "Idempotency-Key"
const DAY = 86_400_000

interface Repeatable {
  readonly type?: string
  readonly unique?: string
  readonly uniqueFor?: string
}

/** The jobs of the request at hand, made unique by its key if it has one. Each item of a list gets a value of its own. */
export const apply = <Job extends Repeatable>(
  jobs: ReadonlyArray<Job>,
): Effect.Effect<ReadonlyArray<Job>, Problem, Catalog> =>
  Effect.gen(function* () {
    // The standard has the value in quotes, and most clients send it bare.
    const key = (yield* incoming).idempotencyKey?.replace(/^"(.*)"$/, "$1")
    if (key === undefined) return jobs
    if (!/^[ -~]{1,255}$/.test(key)) {
      return yield* Effect.fail(invalid(HEADER, `Header "${HEADER}": expected 1 to 255 printable ASCII characters.`))
    }
    if (jobs.some(({ unique }) => unique !== undefined)) {
      return yield* Effect.fail(invalid(HEADER, `Header "${HEADER}" and field "unique" were both given. Keep one.`))
    }
    const catalog = yield* Catalog
    const windows = new Map<string | undefined, number | undefined>()
    for (const type of new Set(jobs.map((job) => job.type))) {
      // The add itself reports a type that is unknown.
      const found = type === undefined ? undefined : yield* Effect.option(catalog.find(type))
      if (found?._tag === "Some") windows.set(type, found.value.declaration.uniqueFor)
    }
    return jobs.map((job, index) => ({
      ...job,
      unique: index === 0 ? key : `${key}\t${index}`,
      uniqueFor: job.uniqueFor ?? `${windows.get(job.type) || DAY}ms`,
    }))
  })
