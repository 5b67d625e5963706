// The errors that checking a value can raise. They are defined here so that this folder imports no other.
import * as Data from "effect/Data"
import { show } from "./Text.js"

/** An option that is unknown or makes no sense. Raised where it is defined. */
export class InvalidOption extends Data.TaggedError("InvalidOption")<{
  readonly option: string
  readonly message: string
}> {}

export const invalidOption = (option: string, expected: string, given: unknown): InvalidOption =>
  new InvalidOption({ option, message: `Option "${option}": expected ${expected}, got ${show(given)}.` })

/** A payload that fails its schema, cannot be stored or gives no key. Nothing was added. */
export class InvalidPayload extends Data.TaggedError("InvalidPayload")<{ readonly message: string }> {
  /** @internal The option at fault, where that is not the payload itself. */
  declare readonly field?: "unique"
}

/** Input past one of the stated limits, which `limit` names. Nothing was added. */
export class LimitExceeded extends Data.TaggedError("LimitExceeded")<{
  readonly limit: string
  readonly message: string
}> {}
