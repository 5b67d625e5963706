import * as Effect from "effect/Effect"
import type { InvalidOption, StoreError } from "../../services/Errors.js"
import * as Stores from "../Stores.js"
import { type OutputFailed, print, printJson, Status } from "./Output.js"
import * as Terminal from "./Terminal.js"

export interface Flags {
  readonly force?: boolean
  readonly json?: boolean
}

/** `jobscope migrate`. Unlike the other commands it takes the store's location, since it must not open it first. */
export const migrate = (
  store: string,
  flags: Flags,
): Effect.Effect<number, InvalidOption | StoreError | OutputFailed> =>
  Effect.gen(function* () {
    const { location, from, to } = yield* Stores.upgrade(store, flags.force ? "any" : "compatible")
    const text =
      from === to ? `${location} is up to date, at format ${to}.` : `Upgraded ${location} from format ${from} to ${to}.`
    yield* flags.json ? printJson([{ store: location, from, to }]) : print(`${Terminal.line(text)}\n`)
    return Status.ok
  })
