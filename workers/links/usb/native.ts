import { JobError, messageOf } from '../../../core/errors.js';
import { UsbError, type Setup, type UsbDevice, type UsbOpener } from './device.js';
import { stopIfThawed } from '../freeze-guard.js';

/** What we use of the `usb` package's devices. */
interface NativeDevice {
  bus: string;
  address: number;
  ports: number[];
  open(): Promise<void>;
  close(): Promise<void>;
  reset(): Promise<void>;
  claimInterface(interfaceNumber: number): Promise<void>;
  selectAlternateInterface(interfaceNumber: number, alternate: number): Promise<void>;
  nativeControlTransferIn(setup: object, timeoutMs: number, length: number): Promise<Uint8Array | null>;
  nativeControlTransferOut(setup: object, timeoutMs: number, data: Uint8Array): Promise<number>;
}

function usbError(error: unknown): UsbError {
  const text = messageOf(error);
  return new UsbError(/stall|pipe/i.test(text) ? 'stall' : /time|cancel/i.test(text) ? 'timeout' : 'gone');
}

function accessError(path: string, error: unknown): Error {
  const text = messageOf(error);
  if (/permission|denied|errno 13/i.test(text)) {
    return new JobError(
      'port-unavailable',
      `There is no permission to open the device on USB port ${path}.`,
      'Install the udev rule deploy/70-gangflash.rules, and add this user to the "dialout" group.',
    );
  }
  if (/busy|errno 16/i.test(text))
    return new JobError(
      'port-busy',
      `The device on USB port ${path} is in use by another program.`,
      'Close the flasher that holds it.',
    );
  return usbError(error);
}

class OpenDevice implements UsbDevice {
  constructor(
    private readonly path: string,
    private readonly device: NativeDevice,
  ) {}

  get enumeration(): number {
    return this.device.address;
  }

  async control(
    { requestType, request, value, index, length }: Setup,
    data: Uint8Array | undefined,
    timeoutMs: number,
  ): Promise<Buffer> {
    stopIfThawed();
    const setup = {
      requestType: requestType & 0x20 ? 'class' : 'standard',
      recipient: requestType & 0x01 ? 'interface' : 'device',
      request,
      value,
      index,
    };
    const timeout = Math.ceil(timeoutMs);
    const transfer =
      requestType & 0x80
        ? this.device.nativeControlTransferIn(setup, timeout, length)
        : this.device.nativeControlTransferOut(setup, timeout, data ?? new Uint8Array());
    const result = await transfer.catch((error: unknown) => Promise.reject(usbError(error)));
    if (result === null) throw new UsbError('stall');
    return Buffer.from(typeof result === 'number' ? [] : result);
  }

  claim(interfaceNumber: number): Promise<void> {
    return this.device
      .claimInterface(interfaceNumber)
      .catch((error: unknown) => Promise.reject(accessError(this.path, error)));
  }

  select(interfaceNumber: number, alternate: number): Promise<void> {
    return this.device
      .selectAlternateInterface(interfaceNumber, alternate)
      .catch((error: unknown) => Promise.reject(usbError(error)));
  }

  resetBus(): Promise<void> {
    return this.device.reset().catch(() => undefined);
  }

  close(): Promise<void> {
    return this.device.close().catch(() => undefined);
  }
}

/** The addon is loaded only now, and its hot-plug events are never used: with no USB bus they end the process. */
export const openNativeDevice: UsbOpener = async (path, not) => {
  let devices: NativeDevice[];
  try {
    devices = (await (await import('usb')).usb.getDevices()) as unknown as NativeDevice[];
  } catch (error) {
    throw new JobError(
      'port-unavailable',
      `USB cannot be used on this machine: ${messageOf(error)}.`,
      'In a container, pass /dev/bus/usb and /sys through.',
    );
  }
  const device = devices.find(({ bus, ports }) => `${Number(bus)}-${ports.join('.')}` === path);
  if (!device || device.address === not) return undefined;
  await device.open().catch((error: unknown) => Promise.reject(accessError(path, error)));
  return new OpenDevice(path, device);
};
