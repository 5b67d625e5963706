import { useState } from "preact/hooks"
import { notice } from "../data/Actions.js"
import { failureOf, post } from "../data/Api.js"
import { parse } from "../data/JsonText.js"
import { refresh } from "../data/Polling.js"
import { recall, save } from "../data/Saved.js"
import type { Added } from "../data/Wire.js"
import { Button } from "../parts/Basics.js"
import { closeDialog, openDialog } from "../parts/Dialog.js"

interface Target {
  readonly id: string
  readonly event: string
}

const fresh = (): string => `dashboard-${crypto.getRandomValues(new Uint32Array(4)).join("-")}`

const Form = ({ id, event }: Target) => {
  // The `unique` value is kept, through a reload too, until the service has answered. So a repeat sends nothing new.
  const pending = `event ${id} ${event}`
  const [unique] = useState(() => recall(pending) ?? fresh())
  const [text, setText] = useState("")
  const [problem, setProblem] = useState("")
  const [busy, setBusy] = useState(false)

  const submit = async (): Promise<void> => {
    setBusy(true)
    try {
      const body = { value: parse(text), unique }
      save(pending, unique, "sessionStorage")
      const { created } = await post<Added>(`v1/jobs/${id}/events/${encodeURIComponent(event)}`, body)
      save(pending, null)
      notice.set({ text: created ? `Sent the event to job ${id}.` : `Job ${id} had already received the event.` })
      closeDialog()
      refresh()
    } catch (error) {
      const { status, message } = failureOf(error)
      const advice = status === 0 || status >= 500 ? " It is safe to send again: the event counts once." : ""
      setProblem(error instanceof SyntaxError ? `The value is not JSON: ${error.message}` : message + advice)
      setBusy(false)
    }
  }

  return (
    <form
      onSubmit={(submission) => {
        submission.preventDefault()
        void submit()
      }}
    >
      <p class="recipient">
        Job #{id} waits for <strong>{event}</strong>.
      </p>
      <label>
        Value, as JSON
        <textarea
          rows={5}
          spellcheck={false}
          placeholder="none"
          value={text}
          onInput={({ currentTarget }) => setText(currentTarget.value)}
        />
      </label>
      {problem && (
        <p class="problem" role="alert">
          {problem}
        </p>
      )}
      <footer class="actions">
        <Button onClick={closeDialog}>Go back</Button>
        <button type="submit" class="button primary" disabled={busy}>
          Send
        </button>
      </footer>
    </form>
  )
}

export const SendEvent = (target: Target) => (
  <Button label={`Send the event ${target.event}`} onClick={() => openDialog("Send an event", <Form {...target} />)}>
    Send the event
  </Button>
)
