import { z } from 'zod';
import { linkKind } from './link-kind.js';

export const usbLink = linkKind({
  schema: z.strictObject({
    type: z.literal('usb'),
    path: z
      .string()
      .trim()
      .regex(/^\d+-\d+(\.\d+)*$/, 'expected a USB port path such as "1-2.4"')
      .describe('As `gangflash ports` shows it. Serial numbers collide, so they are never used'),
  }),
  portOf: ({ path }) => `usb:${path}`,
  fromPort: (name) => (name.startsWith('usb:') ? { type: 'usb' as const, path: name.slice(4) } : undefined),
  // A fault in the native USB library takes its whole process with it.
  processGroup: () => 'usb',
});

export type UsbConfig = z.output<typeof usbLink.schema>;
