import { useRef, useState } from "preact/hooks"
import { count, plural } from "../../admin/Figures.js"
import { hasTimedOut, resultOf, stateOf, triesOf } from "../../admin/StepPhrases.js"
import { failureOf, get, type Query } from "../data/Api.js"
import { notice } from "../data/Notices.js"
import { usePoll } from "../data/Polling.js"
import { jobLink } from "../data/Route.js"
import type { Job, Step, Steps } from "../data/Wire.js"
import { Button, Card, lasted, Pending, When } from "../parts/Basics.js"
import { openDialog } from "../parts/Dialog.js"
import { Icon } from "../parts/Icon.js"
import { ErrorChain } from "./ErrorChain.js"
import { Json } from "./Json.js"
import { SendEvent } from "./SendEvent.js"

const PAGE = 25

const kinds: Record<Step["kind"], { readonly label: string; readonly deadline: string }> = {
  step: { label: "", deadline: "next try" },
  undo: { label: "undo", deadline: "next try" },
  sleep: { label: "sleep", deadline: "ends" },
  waitFor: { label: "wait", deadline: "times out" },
  call: { label: "call", deadline: "" },
}

const read = (id: string, query: Query): Promise<Steps> => get(`v1/jobs/${id}/steps`, query)

/** The list has only the start of a result or error. */
const showWhole = async (id: string, { name, kind }: Step, offset: number): Promise<void> => {
  try {
    const [step] = (await read(id, { offset, limit: 1 })).steps
    if (step?.name !== name || step.kind !== kind) return notice.set({ text: "The steps have moved on. Try again." })
    const body = step.error === null ? <Json title="Result" value={step.result} /> : <ErrorChain error={step.error} />
    openDialog(name, <div class="whole-step">{body}</div>)
  } catch (error) {
    notice.set({ text: failureOf(error).message, tone: "error" })
  }
}

interface RowProps {
  readonly job: Job
  readonly step: Step
  readonly offset: number
  readonly now: number
}

const Row = ({ job, step, offset, now }: RowProps) => {
  const { name, kind, state, error, event, child, wakeAt, startedAt, finishedAt } = step
  const isWaiting = state === "waiting"
  const tone = hasTimedOut(step) || (isWaiting && event === null && child === null) ? "scheduled" : state
  const outcome = error?.message ?? resultOf(step)
  const facts = [
    stateOf(step) !== "succeeded" && stateOf(step),
    event !== null && event !== name && `for ${event}`,
    triesOf(step) > (error === null ? 1 : 0) && plural(triesOf(step), "try", "tries"),
    (state !== "cancelled" || finishedAt !== null) && lasted(startedAt, finishedAt, now),
  ]
  return (
    <li class={tone}>
      <Icon name={tone} />
      <div>
        <p>
          {kinds[kind].label && <span class="chip">{kinds[kind].label}</span>}
          <strong title={name}>{name}</strong>
          <span class="soft">
            {facts.filter(Boolean).join(" · ")}
            {isWaiting && wakeAt !== null && (
              <>
                {` · ${kinds[kind].deadline} `}
                <When time={wakeAt} now={now} />
              </>
            )}
          </span>
          {child !== null && <a href={jobLink(child)}>#{child}</a>}
          <When time={startedAt} now={now} />
        </p>
        {outcome && <pre class={error === null ? "" : "problem"}>{outcome}</pre>}
        {step.cut && (
          <Button kind="plain" onClick={() => showWhole(job.id, step, offset)}>
            {error === null ? "Show the whole result" : "Show the whole error"}
          </Button>
        )}
        {isWaiting && event !== null && (job.state === "running" || job.state === "waiting") && (
          <SendEvent id={job.id} event={event} />
        )}
      </div>
    </li>
  )
}

/** A job's steps, waits and undos, a page at a time. Unless the reader has turned back, it follows the latest. */
export const Timeline = ({ job, now }: { readonly job: Job; readonly now: number }) => {
  const [from, setFrom] = useState<number | null>(null)
  const polled = usePoll(
    `steps ${job.id} ${from}`,
    async () => {
      const where = from === null ? { order: "newest" } : { offset: from }
      const { steps, total } = await read(job.id, { ...where, limit: PAGE, brief: true })
      return { total, steps: from === null ? steps.toReversed() : steps, first: from ?? total - steps.length }
    },
    job.finishedAt === null ? 1000 : 3000,
  )
  // The last page stays while the next one loads, so that the buttons do not move under the pointer.
  const page = useRef(polled.data)
  page.current = polled.data ?? page.current
  if (page.current === undefined) {
    return (
      <Card title="Steps">
        <Pending of={polled} />
      </Card>
    )
  }

  const { steps, total, first } = page.current
  const end = first + steps.length
  const turn = (label: string, offset: number | null, disabled: boolean) => (
    <button type="button" class="button plain" disabled={disabled} onClick={() => setFrom(offset)}>
      {label}
    </button>
  )
  const pager = steps.length < total && (
    <nav class="step-pages" aria-label="Pages of steps">
      <span class="soft">
        {count(Math.min(first + 1, end))}–{count(end)} of {count(total)}
      </span>
      {turn("First", 0, first === 0)}
      {turn("Earlier", Math.max(0, first - PAGE), first === 0)}
      {turn("Later", end + PAGE < total ? end : null, end >= total)}
      {turn("Latest", null, from === null)}
    </nav>
  )
  return (
    <Card title="Steps" aside={pager}>
      <ol class="timeline">
        {steps.map((step, index) => (
          <Row key={`${step.kind} ${step.name}`} job={job} step={step} offset={first + index} now={now} />
        ))}
      </ol>
    </Card>
  )
}
