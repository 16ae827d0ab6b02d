// Puts the simulator's models where the workers expect the kernel, for the buses that have no pseudo-terminal.
import { I2cNack, type CanBoard, type I2cBoard, type SpiBoard } from '../../../simulator/buses/index.js';
import { UsbGone, UsbStall, type SimulatedUsbPort, type UsbDevice as Model } from '../../../simulator/usb/index.js';
import { FrameInbox } from '../../../workers/links/can-link.js';
import type { I2cOpener } from '../../../workers/links/i2c.js';
import type { CanOpener } from '../../../workers/links/socketcan.js';
import type { SpiOpener } from '../../../workers/links/spi.js';
import { UsbError, type UsbDevice, type UsbOpener } from '../../../workers/links/usb/device.js';

const SET_CONFIGURATION = { requestType: 0, request: 9, length: 0 };
const SET_INTERFACE = { requestType: 1, request: 11, length: 0 };
const STANDARD_REQUEST_MS = 5000;

const nothingToClose = (): Promise<void> => Promise.resolve();

function openedUsb(model: Model): UsbDevice {
  const control: UsbDevice['control'] = async (setup, data, timeoutMs) => {
    const abort = new AbortController();
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        reject(new UsbError('timeout'));
        abort.abort();
      }, timeoutMs);
    });
    try {
      return await Promise.race([late, model.control(setup, data, abort.signal)]);
    } catch (error) {
      if (error instanceof UsbStall) throw new UsbError('stall');
      throw error instanceof UsbGone ? new UsbError('gone') : error;
    } finally {
      clearTimeout(timer);
    }
  };
  return {
    enumeration: model,
    control,
    async claim() {
      await control({ ...SET_CONFIGURATION, value: 1, index: 0 }, undefined, STANDARD_REQUEST_MS);
    },
    async select(index, value) {
      await control({ ...SET_INTERFACE, value, index }, undefined, STANDARD_REQUEST_MS);
    },
    resetBus: async () => model.reset(),
    close: nothingToClose,
  };
}

export function usbOpener(port: SimulatedUsbPort): UsbOpener {
  return async (_path, not) => (port.device && port.device !== not ? openedUsb(port.device) : undefined);
}

export function spiOpener(board: SpiBoard): SpiOpener {
  return async ({ hz, byteGapUs }) => ({
    transfer: async (mosi, mode) => board.transfer(mosi, { mode, hz, byteGapUs }),
    close: nothingToClose,
  });
}

function unlessNack(error: unknown): undefined {
  if (!(error instanceof I2cNack)) throw error;
}

export function i2cOpener(board: I2cBoard): I2cOpener {
  return async (_config, address) => ({
    write: async (data) => (await board.write(address, data).then(() => true, unlessNack)) ?? false,
    read: (count) => board.read(address, count).catch(unlessNack),
    close: nothingToClose,
  });
}

/** Like an interface whose bit rate this process may not change. */
export function canOpener(board: CanBoard): CanOpener {
  return async ({ fd }, { bitrate, dataBitrate }) => {
    const inbox = new FrameInbox();
    board.connect((frame, sentAt) => {
      if (sentAt === bitrate) inbox.push(frame);
    });
    return {
      send: async (frame) => void board.receive({ ...frame, fd, brs: fd }, bitrate, dataBitrate),
      receive: (timeoutMs) => inbox.next(timeoutMs),
      close: async () => board.disconnect(),
    };
  };
}
