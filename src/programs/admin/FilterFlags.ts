import * as Effect from "effect/Effect"
import { UnknownType } from "../../services/Errors.js"
import { type Filter as AnyFilter, filterFields } from "../../services/jobs/Filter.js"
import { show, suggest } from "../../services/values/Text.js"
import { Backend, type Failure } from "./Backend.js"

export interface Filter extends AnyFilter {
  readonly type?: string
}

/** The filters among a command's flags. Those that were not given are left out. */
export const filterOf = (flags: Filter): Filter =>
  Object.fromEntries(filterFields.map((field) => [field, flags[field]]).filter(([, value]) => value !== undefined))

/** A mistyped type would match nothing, and look like a store with nothing to do. */
export const checkType = (type: string | undefined): Effect.Effect<void, Failure, Backend> =>
  Effect.gen(function* () {
    if (type === undefined) return
    const known = (yield* (yield* Backend).stats).types.map((record) => record.type)
    if (known.includes(type)) return
    return yield* new UnknownType({ type, message: `Unknown job type ${show(type)}. ${suggest(type, known)}` })
  })
