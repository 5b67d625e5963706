import * as Data from "effect/Data"

/** A failure that may pass, so that another attempt is worth making. `status` is `null` when no response came. */
export class HttpFailed extends Data.TaggedError("HttpFailed")<{
  readonly status: number | null
  readonly message: string
}> {}
