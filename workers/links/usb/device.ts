export interface Setup {
  requestType: number;
  request: number;
  value: number;
  index: number;
  length: number;
}

export class UsbError extends Error {
  constructor(readonly kind: 'stall' | 'timeout' | 'gone') {
    super(
      { stall: 'the USB request stalled', timeout: 'the USB request timed out', gone: 'the device left the bus' }[kind],
    );
  }
}

/** One enumeration of the device on a port. Its methods throw UsbErrors. */
export interface UsbDevice {
  /** Differs from one enumeration to the next. */
  readonly enumeration: unknown;
  control(setup: Setup, data: Uint8Array | undefined, timeoutMs: number): Promise<Buffer>;
  claim(interfaceNumber: number): Promise<void>;
  select(interfaceNumber: number, alternate: number): Promise<void>;
  resetBus(): Promise<void>;
  close(): Promise<void>;
}

/** Opens whatever is on this port now, unless that is still the enumeration `not`. */
export type UsbOpener = (path: string, not?: unknown) => Promise<UsbDevice | undefined>;
