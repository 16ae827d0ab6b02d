/**
 * Lets the product reach a simulated USB port with no kernel in between.
 * `UsbError` is passed in, because tests run the sources and the benchmark runs the build.
 */
export function usbOpener(port, UsbError) {
  const opened = (device) => {
    const control = async (setup, data, timeoutMs) => {
      const abort = new AbortController();
      let timer;
      const late = new Promise(
        (_, reject) => (timer = setTimeout(() => (reject(new UsbError('timeout')), abort.abort()), timeoutMs)),
      );
      try {
        return await Promise.race([late, device.control(setup, data, abort.signal)]);
      } catch (error) {
        const kind = { UsbStall: 'stall', UsbGone: 'gone' }[error.constructor.name];
        throw kind ? new UsbError(kind) : error;
      } finally {
        clearTimeout(timer);
      }
    };
    const select = (index, value) => control({ requestType: 1, request: 11, value, index, length: 0 }, undefined, 5000);
    const claim = () => control({ requestType: 0, request: 9, value: 1, index: 0, length: 0 }, undefined, 5000);
    return { enumeration: device, control, select, claim, resetBus: async () => device.reset(), close: async () => {} };
  };
  return async (_path, not) => (port.device && port.device !== not ? opened(port.device) : undefined);
}
