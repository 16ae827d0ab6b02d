import { onTestFinished } from 'vitest';
import { SimulatedUsbPort, type UsbBoard } from '../../../simulator/usb/index.js';
import { bytes, text } from '../host.js';

/** A DFU host on a port with this board in it. Data is hex text, or bytes where it is long. */
export function plug<Seated extends UsbBoard>(board: Seated) {
  const port = new SimulatedUsbPort<Seated>();
  port.insert(board);
  onTestFinished(() => port.remove());

  const ask = (requestType: number, request: number, value: number, length: number) =>
    port.device!.control({ requestType, request, value, index: 0, length });
  const tell = (requestType: number, request: number, value = 0, data: Buffer = Buffer.alloc(0), index = 0) =>
    port.device!.control({ requestType, request, value, index, length: data.length }, data);
  const string = async (index: number) => (await ask(0x80, 6, 0x300 + index, 255)).toString('utf16le', 2);
  const configuration = () => ask(0x80, 6, 0x200, 4096);
  return {
    board,
    port,
    ask,
    tell,
    string,
    functional: async () => text((await configuration()).subarray(-9)),
    alternates: async () =>
      Promise.all(Array.from({ length: (await configuration()).length / 9 - 2 }, (_, i) => string(4 + i))),
    select: (alternate: number) => tell(0x01, 11, alternate),
    detach: () => tell(0x21, 0),
    download: (block: number, data: string | Buffer) =>
      tell(0x21, 1, block, typeof data === 'string' ? bytes(data) : data),
    upload: async (block: number, length: number) => text(await ask(0xa1, 2, block, length)),
    status: async () => text(await ask(0xa1, 3, 0, 6)),
    clear: () => tell(0x21, 4),
    abort: () => tell(0x21, 6),
    /** Resolves when the board next comes onto the bus. */
    returned: () => new Promise<void>((resolve) => port.watch(() => port.device && resolve())),
  };
}

/** Whether an instant device leaves this request unanswered. */
export function isPending(request: Promise<unknown>) {
  const settled = () => false;
  return Promise.race([request.then(settled, settled), new Promise((resolve) => setImmediate(resolve, true))]);
}
