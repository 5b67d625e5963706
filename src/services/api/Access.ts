import * as Effect from "effect/Effect"
import { JobNotFound, type StoreError } from "../Errors.js"
import * as Insight from "../insight/Insight.js"
import type { JobReader } from "../store/Store.js"
import { show } from "../values/Text.js"
import { Problem } from "./Problems.js"
import { incoming } from "./Routing.js"
import { covers, type Grant, type Right } from "./Tokens.js"

// The checks of a request against its token.

/** What the request at hand may do. */
export const grant: Effect.Effect<Grant> = Effect.map(incoming, (request) => request.grant)

export const rightRefusal = ({ name, may }: Grant, right: Right, doing = "This route"): Problem | undefined =>
  may.includes(right)
    ? undefined
    : new Problem(
        403,
        "forbidden",
        `${doing} needs the right "${right}", and the token ${show(name)} may only ${may.join(" and ")}.`,
        "authorization",
      )

export const limited = ({ name, types }: Grant, advice: string, field = "type"): Problem =>
  new Problem(403, "forbidden", `The token ${show(name)} is only for ${types?.map(show).join(", ")}. ${advice}`, field)

export const typeRefusal = (grant: Grant, type: string): Problem | undefined =>
  covers(grant, type) ? undefined : limited(grant, `It cannot be used for ${show(type)}.`)

/** Fails with the refusal that `find` gives for the request at hand, if any. */
export const check = (find: (grant: Grant) => Problem | undefined): Effect.Effect<void, Problem> =>
  Effect.flatMap(grant, (given) => {
    const refusal = find(given)
    return refusal === undefined ? Effect.void : Effect.fail(refusal)
  })

/** A job of another type gets the same answer as one that does not exist. */
export const checkJob = (id: string): Effect.Effect<void, JobNotFound | StoreError, JobReader> =>
  Effect.gen(function* () {
    if (!covers(yield* grant, (yield* Insight.summary(id)).type)) return yield* new JobNotFound({ id })
  })

/** `filter`, held to the token's types. A filter names one type, so a token with several must say which. */
export const narrow = <Filter extends { readonly type?: string }>(filter: Filter): Effect.Effect<Filter, Problem> =>
  Effect.flatMap(grant, (given) => {
    if (given.types === null) return Effect.succeed(filter)
    const type = filter.type ?? (given.types.length === 1 ? given.types[0] : undefined)
    const refusal = type === undefined ? limited(given, 'Name one of them with "type".') : typeRefusal(given, type)
    return refusal === undefined ? Effect.succeed({ ...filter, type }) : Effect.fail(refusal)
  })
