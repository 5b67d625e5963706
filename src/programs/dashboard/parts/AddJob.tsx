import { useEffect, useState } from "preact/hooks"
import { get, post } from "../data/Api.js"
import { parse } from "../data/JsonText.js"
import { once } from "../data/Repeats.js"
import { jobLink } from "../data/Route.js"
import type { Added, Job, JobType, Types } from "../data/Wire.js"
import { Empty } from "./Basics.js"
import { DialogForm, Field, type Fields, openDialog } from "./Dialog.js"

type Start = Partial<Pick<Job, "type" | "payload" | "priority" | "key" | "tags">>

/** An object with each field that the type's templates need. */
const outline = (type: JobType | undefined): unknown => {
  type Node = { [name: string]: Node | "" }
  const root: Node = Object.create(null)
  for (const field of type?.fields ?? []) {
    field.split(".").reduce((node, name, depth, path) => {
      node[name] ||= depth === path.length - 1 ? "" : Object.create(null)
      return node[name] as Node
    }, root)
  }
  return root
}

const pretty = (value: unknown): string => (value === null ? "" : JSON.stringify(value, null, 2))

/** The config's `example` for each type. They are only a help, so the form does without them if they do not come. */
const useExamples = (): ReadonlyMap<string, unknown> => {
  const [examples, setExamples] = useState(new Map<string, unknown>())
  useEffect(() => {
    get<Types>("v1/types").then(
      ({ types }) => setExamples(new Map(types.map((each) => [each.type, each.example]))),
      () => undefined,
    )
  }, [])
  return examples
}

const add = async (job: { readonly unique: string | undefined }) => {
  // The service takes `unique` or the header, and not both.
  const { id, created } = await (job.unique === undefined
    ? once(JSON.stringify(job), (key) => post<Added>("v1/jobs", job, { headers: { "idempotency-key": key } }))
    : post<Added>("v1/jobs", job))
  const next = jobLink(id)
  if (created) return { text: `Added job ${id}.`, href: next, next }
  return { text: `Nothing new was added: job ${id} is already there.`, tone: "warning", href: next, next } as const
}

const Form = ({ types, start }: { readonly types: ReadonlyArray<JobType>; readonly start: Start }) => {
  const [type, setType] = useState(types.find(({ type }) => type === start.type) ?? (types[0] as JobType))
  const [edited, setEdited] = useState<string>()
  const [typedKey, setTypedKey] = useState<string>()
  const example = useExamples().get(type.type)
  const payload = edited ?? pretty(start.payload === undefined ? (example ?? outline(type)) : start.payload)
  // A key comes from a type and a payload, so the original's key goes once either has changed.
  const key = typedKey ?? (edited === undefined && type.type === start.type ? (start.key ?? "") : "")

  const submit = (field: Fields) => {
    const tags = field("tags")?.split("\n") ?? []
    const job = {
      type: type.type,
      payload: parse("payload", payload),
      priority: Number(field("priority") ?? 0),
      key: (typedKey?.trim() ?? key) || undefined,
      tags: tags.length === 0 ? undefined : tags.map((tag) => tag.trim()).filter(Boolean),
      delay: field("delay"),
      expires: field("expires"),
      unique: field("unique"),
      uniqueFor: field("uniqueFor"),
    }
    return add(job)
  }

  return (
    <DialogForm verb="Add" submit={submit}>
      <label>
        Type
        <select
          value={type.type}
          onChange={({ currentTarget }) => setType(types[currentTarget.selectedIndex] as JobType)}
        >
          {types.map(({ type }) => (
            <option key={type} value={type}>
              {type}
            </option>
          ))}
        </select>
      </label>
      <label>
        Payload, as JSON
        <textarea
          rows={6}
          spellcheck={false}
          value={payload}
          onInput={(event) => setEdited(event.currentTarget.value)}
        />
      </label>
      <div class="fields">
        <Field label="Delay" name="delay" hint="none, or 10m" />
        <Field label="Expires" name="expires" hint="such as 1h" />
        <Field label="Priority" name="priority" hint="0" type="number" start={String(start.priority || "")} />
        <label title="Only for a type that makes its key with a function">
          Key
          <input
            placeholder="from the payload"
            autocomplete="off"
            value={key}
            onInput={(event) => setTypedKey(event.currentTarget.value)}
          />
        </label>
        <Field label="Unique" name="unique" hint="none" />
        <Field label="Unique for" name="uniqueFor" hint="such as 24h" />
      </div>
      <label>
        Tags, one on each line
        <textarea name="tags" rows={2} spellcheck={false} defaultValue={start.tags?.join("\n")} />
      </label>
    </DialogForm>
  )
}

export const openAddJob = (all: ReadonlyArray<JobType>, start: Start = {}): void => {
  const types = all.filter(({ declared }) => declared)
  openDialog(
    "Add a job",
    types.length > 0 ? (
      <Form types={types} start={start} />
    ) : (
      <Empty icon="jobs" title="No job type is declared">
        <p>Start a worker on this store, or give the service a config file.</p>
      </Empty>
    ),
  )
}
