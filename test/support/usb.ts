import { SimulatedUsbPort } from '../../simulator/usb/index.js';
import { UsbError } from '../../workers/links/usb/device.js';
import { runSession } from '../../workers/session/session.js';
import { usbOpener } from './usb-opener.js';

export async function overUsb(board, program, hooks, trace) {
  const port = new SimulatedUsbPort();
  port.insert(board);
  try {
    return await runSession(
      program,
      { link: { type: 'usb', path: '1-1' }, openers: { usb: usbOpener(port, UsbError) }, trace },
      hooks,
    );
  } finally {
    port.remove();
  }
}
