import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Access from "../../services/api/Access.js"
import * as AddRequests from "../../services/api/AddRequests.js"
import { ApiState } from "../../services/api/ApiState.js"
import * as ChangeLog from "../../services/api/ChangeLog.js"
import { internal, Problem } from "../../services/api/Problems.js"
import type { Grant } from "../../services/api/Tokens.js"
import type { Engine } from "../../services/engine/Engine.js"
import type { Added } from "../../services/store/Store.js"
import { nextTurn } from "../../services/values/Time.js"
import type { Call } from "./OpenRequests.js"

interface Posted {
  readonly call: Call
  readonly grant: Grant
  readonly job: AddRequests.NewJob
}

const MOST_TURNS = 4

const answer = ({ call }: Posted, added: Added): void =>
  call.send(AddRequests.statusOf([added]), "application/json", JSON.stringify(added))

/** One line for each token in the group. */
const logAdded = (group: ReadonlyArray<Posted>, added: ReadonlyArray<Added>): Effect.Effect<void, never, ApiState> =>
  Effect.forEach(new Set(group.map(({ grant }) => grant)), (grant) =>
    ChangeLog.record(grant, "/v1/jobs", ChangeLog.ofAdded(added.filter((_, index) => group[index]?.grant === grant))),
  )

/**
 * `POST /v1/jobs` with one job and no query, ahead of the router, which serves about a tenth as many requests as bare
 * `node:http`. The jobs that are posted together share one fiber and one add.
 */
export const make = (
  fork: (effect: Effect.Effect<void, never, ApiState | Engine>) => unknown,
): ((call: Call, grant: Grant, body: unknown) => void) => {
  let gathered: Array<Posted> = []

  const addAll = (group: ReadonlyArray<Posted>): Effect.Effect<void, never, ApiState | Engine> =>
    Effect.matchEffect(
      AddRequests.add(
        group.map(({ job }) => job),
        false,
      ),
      {
        onSuccess: (added) =>
          Effect.flatMap(ApiState, ({ logsChanges }) => {
            for (const [index, posted] of group.entries()) answer(posted, added[index] as Added)
            return logsChanges ? logAdded(group, added) : Effect.void
          }),
        onFailure: (problem) => {
          // One caller's fault must not refuse the others. But a write that the store may have taken is never repeated.
          if (group.length > 1 && problem.status !== 503) {
            return Effect.forEach(group, (posted) => addAll([posted]), { concurrency: "unbounded", discard: true })
          }
          for (const { call } of group) call.refuse(problem)
          return Effect.void
        },
      },
    )

  /** Waits for a turn that brings no more requests. Under load that saves commits; alone it costs microseconds. */
  const gather = (turns: number, seen: number): Effect.Effect<void> =>
    Effect.flatMap(nextTurn, () =>
      turns > 1 && gathered.length > seen ? gather(turns - 1, gathered.length) : Effect.void,
    )

  const flush = Effect.flatMap(gather(MOST_TURNS, 0), () => {
    const group = gathered
    gathered = []
    return Effect.catchAllDefect(addAll(group), (defect) => {
      for (const { call } of group) call.refuse(internal)
      return Effect.logError("A request met a fault", Cause.die(defect))
    })
  })

  return (call, grant, body) => {
    const job = Access.rightRefusal(grant, "add") ?? AddRequests.decodeJob(body)
    if (job instanceof Problem) return call.refuse(job)
    const refusal = Access.typeRefusal(grant, job.type)
    if (refusal !== undefined) call.refuse(refusal)
    else if (gathered.push({ call, grant, job }) === 1) fork(flush)
  }
}
