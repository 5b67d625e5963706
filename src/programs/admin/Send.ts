import * as Effect from "effect/Effect"
import { show } from "../../services/values/Text.js"
import { Backend } from "./Backend.js"
import { print, printJson, Status } from "./Output.js"
import * as Payloads from "./Payloads.js"
import { line } from "./Terminal.js"

interface Flags {
  readonly json?: boolean
  readonly unique?: string
}

export const send = (id: string, event: string, argument: string | undefined, flags: Flags) =>
  Effect.gen(function* () {
    const sent = yield* (yield* Backend).send(id, event, yield* Payloads.readValue(argument), flags.unique)
    const says = sent.created
      ? `Sent ${show(event)} to job ${id}.`
      : `Nothing was sent: job ${id} has already had ${show(event)} with that unique value.`
    yield* flags.json ? printJson([sent]) : print(`${line(says)}\n`)
    return Status.ok
  })
