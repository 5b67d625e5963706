import { useState } from "preact/hooks"
import { notice } from "../data/Actions.js"
import { failureOf, post } from "../data/Api.js"
import { parse } from "../data/JsonText.js"
import { go, jobLink } from "../data/Route.js"
import type { Added, JobType } from "../data/Wire.js"
import { Button, Empty } from "./Basics.js"
import { closeDialog, openDialog } from "./Dialog.js"

interface Start {
  readonly type?: string | undefined
  readonly payload?: unknown
}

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

const Form = ({ types, start }: { readonly types: ReadonlyArray<JobType>; readonly start: Start }) => {
  const [type, setType] = useState(types.find(({ type }) => type === start.type) ?? (types[0] as JobType))
  const [edited, setEdited] = useState(start.payload === undefined ? undefined : pretty(start.payload))
  const [problem, setProblem] = useState("")
  const [busy, setBusy] = useState(false)
  const payload = edited ?? pretty(outline(type))

  const submit = async (form: HTMLFormElement): Promise<void> => {
    const field = (name: string): string | undefined => String(new FormData(form).get(name)) || undefined
    setBusy(true)
    try {
      const options = { delay: field("delay"), priority: Number(field("priority") ?? 0), key: field("key") }
      const { id, created } = await post<Added>("v1/jobs", { type: type.type, payload: parse(payload), ...options })
      notice.set({ text: created ? `Added job ${id}.` : `Nothing was added: job ${id} has not finished.` })
      closeDialog()
      go(jobLink(id))
    } catch (error) {
      setProblem(error instanceof SyntaxError ? `The payload is not JSON: ${error.message}` : failureOf(error).message)
      setBusy(false)
    }
  }

  return (
    <form
      onSubmit={(event) => {
        event.preventDefault()
        void submit(event.currentTarget)
      }}
    >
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
          rows={7}
          spellcheck={false}
          value={payload}
          onInput={(event) => setEdited(event.currentTarget.value)}
        />
      </label>
      <div class="fields">
        <label>
          Delay
          <input name="delay" placeholder="none, or 10m" autocomplete="off" />
        </label>
        <label>
          Priority
          <input name="priority" type="number" placeholder="0" />
        </label>
        <label title="Only for a type that makes its key with a function">
          Key
          <input name="key" placeholder="from the payload" autocomplete="off" />
        </label>
      </div>
      {problem && (
        <p class="problem" role="alert">
          {problem}
        </p>
      )}
      <footer class="actions">
        <Button onClick={closeDialog}>Go back</Button>
        <button type="submit" class="button primary" disabled={busy}>
          Add
        </button>
      </footer>
    </form>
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
