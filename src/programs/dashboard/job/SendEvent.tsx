import { post, segment } from "../data/Api.js"
import { parse } from "../data/JsonText.js"
import type { Notice } from "../data/Notices.js"
import { once } from "../data/Repeats.js"
import type { Added } from "../data/Wire.js"
import { Button } from "../parts/Basics.js"
import { DialogForm, type Fields, openDialog } from "../parts/Dialog.js"

interface Target {
  readonly id: string
  readonly event: string
}

const Form = ({ id, event }: Target) => {
  const submit = async (field: Fields): Promise<Notice> => {
    const path = `v1/jobs/${id}/events/${segment(event)}`
    const value = parse("value", field("value") ?? "")
    const { created } = await once(path, (unique) => post<Added>(path, { value, unique }))
    if (created) return { text: `Sent the event to job ${id}.` }
    return { text: `Job ${id} had already received the event.`, tone: "warning" }
  }
  return (
    <DialogForm verb="Send" submit={submit}>
      <p class="recipient">
        Job #{id} waits for <strong>{event}</strong>.
      </p>
      <label>
        Value, as JSON
        <textarea name="value" rows={5} spellcheck={false} placeholder="none" />
      </label>
    </DialogForm>
  )
}

export const SendEvent = (target: Target) => (
  <Button
    needs="steer"
    label={`Send the event ${target.event}`}
    onClick={() => openDialog("Send an event", <Form {...target} />)}
  >
    Send the event
  </Button>
)
