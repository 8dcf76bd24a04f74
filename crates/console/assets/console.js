// Niceties for the console. Every page works without them.

const MAX_IMAGE_BYTES = 40 * 1024;

/**
 * Without a clipboard, as on plain HTTP, it selects the text for the user to copy.
 * @param {HTMLButtonElement} button
 */
function offerCopy(button) {
  const source = button.parentElement?.querySelector('pre');
  const label = button.firstElementChild;
  if (!source || !label) return;
  button.hidden = false;
  button.addEventListener('click', async () => {
    try {
      await navigator.clipboard.writeText(source.textContent ?? '');
      label.textContent = 'Copied';
    } catch {
      getSelection()?.selectAllChildren(source);
      label.textContent = 'Selected';
    }
    setTimeout(() => (label.textContent = 'Copy'), 2000);
  });
}

/**
 * Puts a file picker and a preview in place of the field's `data:` URL.
 * @param {Element} field
 */
function offerImageFile(field) {
  const [url, picker] = field.querySelectorAll('input');
  const preview = field.querySelector('img');
  const remove = field.querySelector('button');
  if (!preview || !remove) return;
  const show = () => {
    picker.setCustomValidity('');
    preview.hidden = remove.hidden = !url.value.startsWith('data:image/');
    if (!preview.hidden) preview.src = url.value;
  };
  const reader = new FileReader();
  reader.addEventListener('load', () => {
    url.value = String(reader.result);
    show();
  });
  [picker.hidden, url.hidden] = [false, true];
  [picker.id, url.id] = [url.id, `${url.id}-url`];
  picker.addEventListener('change', () => {
    const file = picker.files?.[0];
    picker.setCustomValidity(file && file.size > MAX_IMAGE_BYTES ? 'Choose an image of at most 40 KiB.' : '');
    if (picker.reportValidity() && file) reader.readAsDataURL(file);
  });
  remove.addEventListener('click', () => {
    url.value = picker.value = '';
    show();
    picker.focus();
  });
  show();
}

for (const button of document.querySelectorAll('button')) if ('copy' in button.dataset) offerCopy(button);
document.querySelectorAll('[data-image]').forEach(offerImageFile);
