import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Answers from "../../services/api/Answers.js"
import * as Admission from "../../services/catalog/Admission.js"
import { messageOf } from "../../services/values/Text.js"
import { type AddFlags, filler, sharedOf } from "./AddFlags.js"
import type { Adder, Answer } from "./Backend.js"
import { WrongUsage } from "./Output.js"
import type { Payload } from "./Payloads.js"
import type { Client } from "./ServiceClient.js"

const faultOf = (payload: Payload | undefined, fault: string): WrongUsage =>
  new WrongUsage({ message: payload?.line === undefined ? fault : `Line ${payload.line}: ${fault}` })

/** Only the service knows the type, so it checks each batch's payloads as it adds them. */
export const make = (client: Client, type: string, flags: AddFlags): Answer<Adder> =>
  Effect.gen(function* () {
    yield* Admission.refusing(() => sharedOf(flags))
    const { delay, at, priority, expires, uniqueFor } = flags
    const shared = { type, delay, at, priority, expires, uniqueFor, meta: flags.meta && JSON.parse(flags.meta) }
    const [uniqueOf, keyOf, tagsOf] = [filler(flags.unique), filler(flags.key), flags.tag?.map(filler)]
    const jobOf = (given: Payload) => {
      const payload = given.value
      return Effect.try({
        try: () => ({
          ...shared,
          payload,
          unique: uniqueOf(payload),
          key: keyOf(payload),
          tags: tagsOf?.map((tagOf) => tagOf(payload)),
        }),
        catch: (error) => faultOf(given, messageOf(error)),
      })
    }
    return {
      check: (batch) => Effect.forEach(batch, jobOf, { discard: true }),
      add: (batch) =>
        Effect.flatMap(Effect.forEach(batch, jobOf), (jobs) =>
          Effect.mapError(client.post(Schema.Array(Answers.Added), "/v1/jobs", jobs), (error) => {
            const [, index, fault] = /^Item (\d+): (.*)$/s.exec(error.message) ?? []
            return fault === undefined ? error : faultOf(batch[Number(index)], fault)
          }),
        ),
    }
  })
