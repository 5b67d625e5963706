// Two groups of two types each. One shares a limit and its keys, and the other a rate and a rate for each key.
import * as Effect from "effect/Effect"
import { groupBy } from "../history.mjs"
import { limitsOn } from "../limits.mjs"
import { key, withKey } from "../types.mjs"

const bank = { group: "bank", limit: 3, key }
const mail = { group: "mail", rate: "16/2000ms", key, keyRate: "6/2000ms" }
const policies = { charge: bank, refund: bank, letter: mail, reminder: mail }

function* groupsShareLimits(facts) {
  const live = facts.runs.filter(({ type, live }) => live && type in policies)
  facts.count("runs in a group", live.length)
  for (const [shared, runs] of groupBy(live, ({ type }) => policies[type]))
    yield* limitsOn(shared.group, shared, runs, facts)
}

const SHARED = "the types of a group shared its limit, rates and keys"

const banking = { share: 10, scarce: true, payload: (random) => ({ ...withKey(random, 6), millis: random.below(60) }) }
const mailing = { share: 6, scarce: true, payload: (random) => withKey(random, 4) }

export const groups = {
  policies,
  mix: { charge: banking, refund: banking, letter: mailing, reminder: mailing },
  checks: { [SHARED]: groupsShareLimits },
  breaks: {
    /** The store never hears of any group, so each type has the limits to itself. */
    group: {
      fails: SHARED,
      store: ({ declare }) => ({
        declare: ({ group: _, ...declaration }) => declare(declaration),
        joinGroup: () => Effect.void,
      }),
    },
  },
}
