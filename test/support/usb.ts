import { usbOpener } from '../../cli/demo/mixed/openers.js';
import { SimulatedUsbPort } from '../../simulator/usb/index.js';
import { runSession } from '../../workers/session/session.js';

export async function overUsb(board, program, hooks, trace) {
  const port = new SimulatedUsbPort();
  port.insert(board);
  try {
    return await runSession(
      program,
      { link: { type: 'usb', path: '1-1' }, openers: { usb: usbOpener(port) }, trace },
      hooks,
    );
  } finally {
    port.remove();
  }
}
