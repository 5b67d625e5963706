import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as AddRequests from "../../services/api/AddRequests.js"
import type { ApiState } from "../../services/api/ApiState.js"
import { internal, Problem } from "../../services/api/Problems.js"
import type { Engine } from "../../services/engine/Engine.js"
import type { Added } from "../../services/store/Store.js"
import { nextTurn } from "../../services/values/Time.js"
import type { Call } from "./OpenRequests.js"

interface Posted {
  readonly call: Call
  readonly job: AddRequests.NewJob
}

const MOST_TURNS = 4

const answer = ({ call }: Posted, added: Added): void =>
  call.send(AddRequests.statusOf([added]), "application/json", JSON.stringify(added))

/**
 * `POST /v1/jobs` with one job and no query, ahead of the router, which serves about a tenth as many requests as bare
 * `node:http`. The jobs that are posted together share one fiber and one add.
 */
export const make = (
  fork: (effect: Effect.Effect<void, never, ApiState | Engine>) => unknown,
): ((call: Call, body: unknown) => void) => {
  let gathered: Array<Posted> = []

  const addAll = (group: ReadonlyArray<Posted>): Effect.Effect<void, never, ApiState | Engine> =>
    Effect.matchEffect(
      AddRequests.add(
        group.map(({ job }) => job),
        false,
      ),
      {
        onSuccess: (added) =>
          Effect.sync(() => {
            for (const [index, posted] of group.entries()) answer(posted, added[index] as Added)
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

  return (call, body) => {
    const job = AddRequests.decodeJob(body)
    if (job instanceof Problem) call.refuse(job)
    else if (gathered.push({ call, job }) === 1) fork(flush)
  }
}
