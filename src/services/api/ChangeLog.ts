import * as Effect from "effect/Effect"
import type { Added } from "../store/Store.js"
import { ApiState } from "./ApiState.js"
import type { Grant } from "./Tokens.js"

/** What a change applied to, where its URL does not say. Never a payload. */
export type Details = Readonly<Record<string, string>>

const MOST_IDS = 100
const LONGEST = 1000

export const ofAdded = (added: ReadonlyArray<Added>): Details => {
  const ids = added.filter(({ created }) => created).map(({ id }) => id)
  const more = ids.length > MOST_IDS ? ` and ${ids.length - MOST_IDS} more, up to ${ids.at(-1)}` : ""
  return { jobs: ids.slice(0, MOST_IDS).join(",") + more }
}

export const ofFilter = (filter: object): Details => ({ filter: JSON.stringify(filter).slice(0, LONGEST) })

/** Names the token behind a change. A service without `tokens` has nobody to tell apart, and logs nothing. */
export const record = (grant: Grant, url: string, details?: Details): Effect.Effect<void, never, ApiState> =>
  Effect.flatMap(ApiState, ({ logsChanges }) =>
    !logsChanges
      ? Effect.void
      : Effect.annotateLogs(Effect.logInfo(`POST ${url.slice(0, LONGEST)}`), { ...details, token: grant.name }),
  )
