import * as Effect from "effect/Effect"
import type * as Insight from "../../services/insight/Insight.js"
import type * as StepProgress from "../../services/insight/StepProgress.js"
import type { Tree, TreeNode } from "../../services/insight/Tree.js"
import { type JobError, states } from "../../services/store/Records.js"
import { StoreConnection } from "../../services/store/Store.js"
import { Backend } from "./Backend.js"
import { partsOf } from "./ErrorParts.js"
import { count, percent, relative, span } from "./Figures.js"
import { print, printJson, Status } from "./Output.js"
import { resultOf, stateOf, triesOf } from "./StepPhrases.js"
import { failure, stateCell, took } from "./Summaries.js"
import { block, type Cell, clip, json, line, paint, table, tones } from "./Terminal.js"

const LABEL = 10
/** Characters of a payload, result or message. `--json` has the rest. */
const LONGEST = 4000

const LATEST_STEPS = 30

const shortened = (text: string): string =>
  text.length > LONGEST ? `${text.slice(0, LONGEST)}… (${count(text.length)} characters; --json prints all)` : text

const pretty = (value: unknown): string => shortened(json(value).length <= 80 ? json(value) : json(value, 2))

/** `text` is safe already. Its further lines are indented, so that none can pass for another field. */
const field = (label: string, text: string | null | false): string =>
  text ? `${paint("dim", label.padEnd(LABEL))}${text.trimEnd().replaceAll("\n", `\n${" ".repeat(LABEL)}`)}\n` : ""

const errorOf = (error: JobError): string =>
  partsOf(error, error.reason)
    .flatMap(({ relation, message, facts, frames }) => [
      shortened(block(`${relation}: ${message}`)).trimEnd(),
      ...[line(facts), block(frames)].filter(Boolean).map((text) => paint("dim", text.replace(/^/gm, "  "))),
    ])
    .join("\n")

const whereAt = ({ name, kind, state, finishedAt }: StepProgress.ListedStep): string => {
  const step = `${kind === "undo" ? "the undo of " : ""}${clip(name, 200)}`
  return finishedAt === null ? `at ${step} (${state})` : `after ${step}`
}

const factsOf = ({ job, worker, waiting, children, steps }: Insight.JobDetail, now: number): string => {
  const at = (time: Date | null): string | null => time && `${time.toISOString()}  ${relative(time.getTime(), now)}`
  const [state, tone] = stateCell(job)
  const counted = states.filter((each) => children[each] > 0).map((each) => `${count(children[each])} ${each}`)
  return [
    `${paint("bold", `Job ${job.id}`)}  ${line(job.type)}  ${paint(tone, state)}\n\n`,
    field("Waiting", waiting.map(({ message }) => line(message)).join("\n")),
    field("Step", steps.current.map(whereAt).join("\n")),
    field("Error", job.error && errorOf(job.error)),
    field("Key", job.key && line(job.key)),
    field("Unique", job.unique && line(job.unique)),
    field("Tags", job.tags.map(line).join("\n")),
    field("Schedule", job.schedule && line(job.schedule)),
    field("Priority", job.priority !== 0 && String(job.priority)),
    field("Attempt", job.attempt > 0 && `${job.attempt}${worker === null ? "" : `, on worker ${worker}`}`),
    field("Progress", job.progress !== null && job.state !== "succeeded" && percent(job.progress)),
    field("Detail", job.progressDetail !== null && job.state !== "succeeded" && pretty(job.progressDetail)),
    field("Parent", job.parent),
    field("Children", counted.join(", ")),
    field("Added", at(job.createdAt)),
    field("Due", job.runAt > job.createdAt && at(job.runAt)),
    field("Started", at(job.startedAt)),
    field("Finished", at(job.finishedAt)),
    field(job.finishedAt === null ? "So far" : "Took", took(job, now)),
    field("Meta", Object.keys(job.meta).length > 0 && pretty(job.meta)),
    field("Payload", pretty(job.payload)),
    field("Result", job.result !== null && pretty(job.result)),
  ].join("")
}

const attemptsOf = (attempts: ReadonlyArray<Insight.AttemptInfo>): string =>
  table([
    { title: "ATTEMPT", right: true },
    { title: "WORKER", right: true },
    { title: "STARTED" },
    { title: "TOOK", right: true },
    { title: "ERROR", most: 200 },
  ])(
    attempts.map(({ attempt, worker, startedAt, finishedAt, error, interrupted }) => [
      String(attempt),
      worker,
      startedAt.toISOString(),
      span(finishedAt.getTime() - startedAt.getTime()),
      [failure({ ...error, reason: interrupted ?? error.reason }), interrupted === null ? "red" : "yellow"],
    ]),
  )

const stepsOf = ({ steps, total }: Pick<StepProgress.StepList, "steps" | "total">, now: number): string => {
  const rows = steps.toReversed().map((step): ReadonlyArray<Cell> => {
    const { name, kind, state, error, startedAt, finishedAt } = step
    const end = finishedAt?.getTime() ?? (state === "cancelled" ? undefined : now)
    return [
      name,
      kind,
      [stateOf(step), tones[state]],
      String(triesOf(step) || ""),
      startedAt.toISOString(),
      end === undefined ? "" : span(end - startedAt.getTime()),
      error === null ? resultOf(step) : [failure(error), "red"],
    ]
  })
  const note = `The last ${steps.length} of ${count(total)} steps. The dashboard and the HTTP API list all.\n`
  return (
    (steps.length < total ? paint("dim", note) : "") +
    table([
      { title: "STEP", most: 40 },
      { title: "KIND" },
      { title: "STATE" },
      { title: "TRIES", right: true },
      { title: "STARTED" },
      { title: "TOOK", right: true },
      { title: "OUTCOME", most: 200 },
    ])(rows)
  )
}

const drawn = ({ jobs, cut }: Tree, current: string): string => {
  const draw = ({ id, type, state }: TreeNode, joint: string, indent: string): string => {
    const name = paint(id === current ? "bold" : undefined, `${id} ${clip(type, 40)}`)
    const children = jobs.filter(({ parent }) => parent === id)
    const below = children.map((child, index) =>
      index === children.length - 1
        ? draw(child, `${indent}└─ `, `${indent}   `)
        : draw(child, `${indent}├─ `, `${indent}│  `),
    )
    return `${joint}${name}  ${paint(tones[state], state)}${id === current ? "  ← this job" : ""}\n${below.join("")}`
  }
  return draw(jobs[0] as TreeNode, "", "") + (cut ? `… and more: jobscope ls --parent ${current} --all\n` : "")
}

export const show = (id: string, flags: { readonly json?: boolean }) =>
  Effect.gen(function* () {
    const backend = yield* Backend
    const detail = yield* backend.detail(id)
    const tree = yield* backend.tree(id)
    const { job, ...more } = detail
    if (flags.json) return yield* Effect.as(printJson([{ ...job, ...more, tree }]), Status.ok)
    const now = yield* (yield* StoreConnection).now
    const sections = [
      factsOf(detail, now),
      ...(detail.steps.total > 0 ? [stepsOf(yield* backend.latestSteps(id, LATEST_STEPS), now)] : []),
      ...(detail.attempts.length > 0 ? [attemptsOf(detail.attempts)] : []),
      ...(tree.jobs.length > 1 ? [drawn(tree, id)] : []),
    ]
    yield* print(sections.join("\n"))
    return Status.ok
  })
