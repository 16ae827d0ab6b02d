import { setTimeout as sleep } from 'node:timers/promises';
import { lineNamed, planFixture, type FixtureConfig, type FixturePlan, type Step } from '../../core/fixture.js';
import { wireMs, type ByteLink, type ModemLines } from './byte-link.js';

/** An adapter may still hold bytes when their time on the wire is up. */
const SEND_MARGIN_MS = 10;

export type FixtureOpeners = object;

export async function openFixture(
  config: Partial<FixtureConfig>,
  uart?: ByteLink,
  openers?: FixtureOpeners,
): Promise<Fixture> {
  void openers;
  return new Fixture(planFixture(config), uart!);
}

/** The lines and signals that take a board into its bootloader and out again. */
export class Fixture {
  /** Opening a port asserts both. */
  private modem: ModemLines = { dtr: true, rts: true };
  private sendingUntil = 0;

  constructor(
    private readonly plan: FixturePlan,
    private readonly link: ByteLink,
  ) {}

  get canReset(): boolean {
    return this.plan.entry.length > 0;
  }

  get hasExit(): boolean {
    return this.plan.exit.length > 0;
  }

  enter(): Promise<void> {
    return this.perform(this.plan.entry);
  }

  exit(): Promise<void> {
    return this.perform(this.plan.exit);
  }

  async close(): Promise<void> {}

  private async perform(steps: readonly Step[]): Promise<void> {
    if (steps.length === 0) return;
    const { baud } = this.link.settings;
    for (const step of steps) {
      if ('wait' in step) await sleep(step.wait);
      else if ('set' in step) await this.set(step.set);
      else await this.send(step, baud);
    }
    await this.finishSending(baud);
    this.link.takePending();
  }

  private async set(levels: Record<string, boolean>): Promise<void> {
    for (const [name, active] of Object.entries(levels)) {
      const line = lineNamed(name, this.plan.lines)!;
      this.modem = { ...this.modem, [line.replace('not-', '')]: active !== line.startsWith('not-') };
    }
    await this.link.setLines(this.modem);
  }

  private async send(step: Extract<Step, { send: string }>, usualBaud: number): Promise<void> {
    await this.finishSending(step.baud ?? usualBaud);
    const pattern = Buffer.from(step.send, 'hex');
    const repeats = Math.ceil((step.for ?? 0) / wireMs(this.link.settings, pattern.length)) || 1;
    const bytes = Buffer.alloc(pattern.length * repeats, pattern);
    this.link.write(bytes);
    this.sendingUntil = performance.now() + wireMs(this.link.settings, bytes.length) + SEND_MARGIN_MS;
    if (!step.background) await this.finishSending(this.link.settings.baud);
  }

  /** Changing the rate throws away what is still to be sent. */
  private async finishSending(nextBaud: number): Promise<void> {
    const left = this.sendingUntil - performance.now();
    if (left > 0) await sleep(left);
    if (nextBaud !== this.link.settings.baud) await this.link.setBaud(nextBaud);
  }
}
