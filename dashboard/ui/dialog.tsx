import type { ComponentChildren, JSX } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { t } from '../text/language.js';
import { Form } from './form.js';

interface DialogProps {
  title: string;
  onClose: () => void;
  children: ComponentChildren;
}

export function Dialog({ title, onClose, children }: DialogProps): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current!.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <header>
        <h2>{title}</h2>
        <button onClick={onClose}>{t('Close')}</button>
      </header>
      {children}
    </dialog>
  );
}

interface ConfirmProps {
  action: string;
  consequence: string;
  submit: (fields: Record<string, string | undefined>) => Promise<unknown>;
  children?: ComponentChildren;
}

/** A button for what cannot be undone. It asks first, with any fields that it is given. */
export function ConfirmButton({ action, consequence, submit, children }: ConfirmProps): JSX.Element {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <button onClick={() => setOpen(true)}>{action}</button>
      {isOpen && (
        <Dialog title={action} onClose={() => setOpen(false)}>
          <p>{consequence}</p>
          <Form action={action} isDangerous submit={(fields) => submit(fields).then(() => setOpen(false))}>
            {children}
          </Form>
        </Dialog>
      )}
    </>
  );
}
