import { MINUTE, SECOND } from './scheduler.ts'
import type { Synthesized } from './stack.ts'
import type { World } from './world.ts'

interface Message {
  id: string
  body: string
  receives: number
  sentAt: number
  visibleAt: number
}

/** S3's notifications, their queue, and the event source that feeds it to the normalizer. */
export class Queue {
  readonly #world: World
  readonly #settings: Synthesized['queue']
  readonly #messages = new Map<string, Message>()
  #sent = 0

  constructor(world: World, settings: Synthesized['queue']) {
    this.#world = world
    this.#settings = settings
  }

  announce(key: string, size: number) {
    const { faults, random, scheduler } = this.#world
    if (faults.strikes('lost event')) return this.#lose(key)
    const body = JSON.stringify({ Records: [{ s3: { bucket: { name: 'raw' }, object: { key, size } } }] })
    for (let copies = faults.strikes('repeated event', 0.3) ? 2 : 1; copies > 0; copies--) {
      const message = {
        id: `message-${++this.#sent}`,
        body,
        receives: 0,
        sentAt: scheduler.now,
        visibleAt: 0,
      }
      this.#messages.set(message.id, message)
      this.#showAfter(message, random.below(faults.strikes('delayed event', 0.3) ? MINUTE : SECOND / 2))
    }
  }

  changeVisibility(entries) {
    for (const { ReceiptHandle, VisibilityTimeout } of entries) {
      const message = this.#messages.get(ReceiptHandle)
      if (message) this.#showAfter(message, VisibilityTimeout * SECOND)
    }
    return {}
  }

  #showAfter(message: Message, delay: number) {
    const { scheduler, random } = this.#world
    message.visibleAt = scheduler.now + delay
    scheduler.after(delay + random.below(SECOND / 2), () => void this.#poll())
  }

  async #poll() {
    const batch = this.#receive()
    if (batch.length === 0) return
    const Records = batch.map(({ id, body, receives, sentAt }) => ({
      messageId: id,
      receiptHandle: id,
      body,
      attributes: { ApproximateReceiveCount: String(receives), SentTimestamp: String(sentAt) },
    }))
    const answer = await this.#world.cloud
      .invoke(this.#settings.consumer, { Records })
      .answer.catch(() => null)
    for (const message of batch) {
      const failed =
        answer?.batchItemFailures.some(({ itemIdentifier }) => itemIdentifier === message.id) ?? true
      if (failed) this.#showAfter(message, message.visibleAt - this.#world.scheduler.now)
      else this.#messages.delete(message.id)
    }
  }

  #receive() {
    const { now } = this.#world.scheduler
    const visible = [...this.#messages.values()].filter(({ visibleAt }) => visibleAt <= now)
    for (const message of visible) {
      message.visibleAt = now + this.#settings.visibilityMs
      if (++message.receives <= this.#settings.maxReceives) continue
      this.#messages.delete(message.id)
      this.#lose(message.body)
    }
    return visible.filter(({ id }) => this.#messages.has(id))
  }

  #lose(what: string) {
    this.#world.scheduler.note(`!! the event for ${what} is lost`)
    this.#world.hasLostEvent = true
  }
}
