// Left to itself, Swagger UI would send the document to a validator on the internet.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#swagger", deepLinking: true, validatorUrl: null });
