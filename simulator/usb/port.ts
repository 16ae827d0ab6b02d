import type { UsbConnector } from './connector.js';
import type { UsbDevice } from './device.js';

/** Anything with a USB plug. */
export interface UsbBoard {
  readonly usb: UsbConnector;
  /** A power cycle, after which it enumerates if it can. */
  reset(): void;
}

/** One socket of a hub. */
export class SimulatedUsbPort<Seated extends UsbBoard = UsbBoard> {
  private seated: Seated | undefined;
  private readonly listeners = new Set<() => void>();

  get board(): Seated | undefined {
    return this.seated;
  }

  /** A new object after each enumeration, and undefined while the board is off the bus. */
  get device(): UsbDevice | undefined {
    return this.seated?.usb.device;
  }

  /** Replaces any board with this one, freshly powered. */
  insert(board: Seated): void {
    this.remove();
    board.usb.plug(() => [...this.listeners].forEach((listener) => listener()));
    this.seated = board;
    board.reset();
  }

  remove(): void {
    this.seated?.usb.unplug();
    this.seated = undefined;
  }

  /** Calls `listener` whenever `device` has changed, until the returned function is called. */
  watch(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }
}
