import type { ComponentChildren, JSX } from 'preact';
import { useState } from 'preact/hooks';
import { asProblem, type Problem } from '../api/client.js';
import { ProblemNote } from './problem.js';

interface FormProps {
  action: string;
  isDangerous?: boolean;
  /** Gets the fields that are filled in, and the chosen file if there is one. */
  submit: (fields: Record<string, string | undefined>, file: File | undefined) => Promise<unknown>;
  children: ComponentChildren;
}

export function Form({ action, isDangerous, submit, children }: FormProps): JSX.Element {
  const [problem, setProblem] = useState<Problem>();
  const [isSending, setSending] = useState(false);

  async function send(form: HTMLFormElement): Promise<void> {
    const entries = [...new FormData(form)];
    const fields = entries.flatMap(([name, value]) =>
      typeof value === 'string' && value.trim() ? [[name, value.trim()] as const] : [],
    );
    setSending(true);
    setProblem(undefined);
    try {
      await submit(
        Object.fromEntries(fields),
        entries.map(([, value]) => value).find((value) => value instanceof File),
      );
      form.reset();
    } catch (error) {
      setProblem(asProblem(error));
    }
    setSending(false);
  }

  return (
    <form
      class="fields"
      onSubmit={(event) => {
        event.preventDefault();
        void send(event.currentTarget);
      }}
    >
      {children}
      <button class={isDangerous ? 'danger' : 'primary'} disabled={isSending}>
        {action}
      </button>
      <ProblemNote problem={problem} />
    </form>
  );
}

export function Field({ label, children }: { label: string; children: ComponentChildren }): JSX.Element {
  return (
    <label class="field">
      <span>{label}</span>
      {children}
    </label>
  );
}

export type Option = string | readonly [value: string, label: string];

interface ChoiceProps {
  label: string;
  options: readonly Option[];
  name?: string;
  value?: string;
  disabled?: boolean;
  onChange?: (value: string) => void;
}

export function Choice({ label, options, onChange, ...select }: ChoiceProps): JSX.Element {
  const pairs = options.map((option) => (typeof option === 'string' ? ([option, option] as const) : option));
  const { value } = select;
  if (value !== undefined && !pairs.some(([listed]) => listed === value)) pairs.push([value, value]);
  return (
    <Field label={label}>
      <select {...select} aria-label={label} onChange={(event) => onChange?.(event.currentTarget.value)}>
        {pairs.map(([key, text]) => (
          <option key={key} value={key}>
            {text}
          </option>
        ))}
      </select>
    </Field>
  );
}

interface TextProps {
  label: string;
  value: string;
  placeholder?: string;
  type?: 'text' | 'datetime-local';
  onInput: (value: string) => void;
}

export function TextField({ label, value, placeholder, type = 'text', onInput }: TextProps): JSX.Element {
  return (
    <Field label={label}>
      <input
        type={type as 'text'}
        value={value}
        placeholder={placeholder}
        spellcheck={false}
        onInput={(event) => onInput(event.currentTarget.value)}
      />
    </Field>
  );
}
