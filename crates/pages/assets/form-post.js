// There is no button while this runs, since a code that is sent twice ends its session.
document.forms[0].submit();
