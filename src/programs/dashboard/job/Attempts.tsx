import type { State } from "../../../services/store/Records.js"
import type { JobDetail } from "../data/Wire.js"
import { Card, lasted, When } from "../parts/Basics.js"
import { Icon } from "../parts/Icon.js"
import { ErrorChain } from "./ErrorChain.js"

interface Entry {
  readonly state: State
  readonly attempt: number
  readonly worker: string | null
  readonly startedAt: string
  readonly finishedAt: string | null
  readonly error?: JobDetail["job"]["error"]
  readonly interrupted?: string | null
}

/** The store lists the attempts that failed or were cut short. The latest one, unless it is among them, is read from the job. */
const entriesOf = ({ job, attempts, worker }: JobDetail): ReadonlyArray<Entry> => {
  const ended = attempts.map(
    (attempt): Entry => ({ ...attempt, state: attempt.interrupted === null ? "failed" : "cancelled" }),
  )
  const { state, attempt, startedAt, finishedAt } = job
  const listed = attempts.some((each) => each.attempt === attempt && each.startedAt === startedAt)
  if (startedAt === null || listed || state === "queued" || state === "scheduled") return ended
  return [...ended, { state, attempt, worker, startedAt, finishedAt }]
}

export const Attempts = ({ detail, now }: { readonly detail: JobDetail; readonly now: number }) => {
  const entries = entriesOf(detail).toReversed()
  if (entries.length === 0) return null
  return (
    <Card title="Attempts">
      <ol class="attempts">
        {entries.map(({ state, attempt, worker, startedAt, finishedAt, error, interrupted }) => (
          <li key={`${attempt} ${startedAt}`} class={state}>
            <Icon name={state} />
            <div>
              <p>
                <strong>Attempt {attempt}</strong>
                <span class="soft">
                  {interrupted ? `interrupted (${interrupted})` : (error?.reason ?? state)} ·{" "}
                  {lasted(startedAt, finishedAt, now)}
                  {worker !== null && ` · worker ${worker}`}
                </span>
                <When time={startedAt} now={now} />
              </p>
              {error && <ErrorChain error={error} />}
            </div>
          </li>
        ))}
      </ol>
    </Card>
  )
}
